"""The `sparsevote` command: one thin module a command, and the flags and printing they share.

It may import all the rest. Modules import heavy libraries late, so that `--help` is quick.
"""
