"""A site's answers to the questions whose replies the center only adds up.

Each takes a `Question` and returns the arrays that `common/wire/questions.py` lists for it. Whether
they then travel plain or masked is not their concern. They may import `sample` and all below it.
"""
