"""A worker process: its stream to the center, and the files that it follows.

It may import all the rest of `worker`.
"""
