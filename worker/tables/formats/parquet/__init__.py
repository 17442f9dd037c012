"""Tables from Parquet files and folders.

Only `reader` is called from outside.
"""
