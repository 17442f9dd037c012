"""One site: its table, its numerics, its limits and its connection."""
