"""The ways to run a job without a center of one's own: in process, on loopback, or on Dask.

They may import the client, the model, `server` and `worker`.
"""
