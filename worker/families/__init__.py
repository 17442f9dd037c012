"""The families of models, one a file.

They may import `tables` and `numerics`.
"""
