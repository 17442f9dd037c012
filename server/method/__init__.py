"""The protocol as a state machine, with no I/O. Start reading at `protocol`.

It may import `statistics` and `planning`.
"""
