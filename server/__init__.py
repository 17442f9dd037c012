"""The fusion center."""
