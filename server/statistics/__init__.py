"""The center's statistics: arrays in, arrays out, and no messages sent.

It may import `planning`.
"""
