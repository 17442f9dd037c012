"""What may leave a site: its limits, the guards that enforce them, and its own records.

It may import `tables` and `numerics`.
"""
