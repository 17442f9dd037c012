"""Sparse linear regression across sites that cannot pool their rows."""
