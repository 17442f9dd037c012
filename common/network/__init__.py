"""Reaching a center: channels, certificates and their authority, and finding out why a call fails.

It may import the rest of `common`.
"""
