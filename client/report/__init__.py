"""A result for people to read: as text, as files, and as a web page.

It imports only `common`.
"""
