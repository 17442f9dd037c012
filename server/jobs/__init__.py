"""The open jobs and the connected sites, and the store that lets a center restart.

It may import `method`, `statistics` and `planning`.
"""
