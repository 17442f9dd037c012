"""What the center and the sites agree on: settings, the result, errors and limits.

It imports nothing else of sparsevote.
"""
