"""The fusion center.

Each folder imports only those after it: network, jobs, method, statistics, planning.
"""
