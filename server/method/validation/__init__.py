"""Scoring a model on rows that it was not fitted on: held-out ones, or those of other sites.

Start reading at `jobs`. It may import the steps in `method`, and `statistics` and `planning`.
"""

from sparsevote.server.method.validation.jobs import check_evaluation, evaluate, score_held_out

__all__ = ["check_evaluation", "evaluate", "score_held_out"]
