"""How numbers travel: their encodings, their largest sizes, and secure sums.

It does no I/O, and may import only the rest of `common` outside `network`.
"""
