"""One reader for each format of file. `reading` picks among them.

Each builds a `Table`, and may import the modules of `tables` that define one.
"""
