"""The center's gRPC services: serving, and who may call what.

It may import all the other folders of `server`.
"""
