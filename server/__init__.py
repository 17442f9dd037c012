"""The center, which asks the sites and combines their replies.

It imports `common`, and never `worker`. Each folder imports only those after it: network, jobs,
method, statistics, planning.
"""
