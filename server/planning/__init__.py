"""From the settings and a budget to what each site is asked for.

It imports only `common`.
"""
