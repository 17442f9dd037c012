"""Scoring a model on rows that it was not fitted on: held-out ones, or those of other sites."""

from sparsevote.server.method.validation.jobs import check_evaluation, evaluate, score_held_out

__all__ = ["check_evaluation", "evaluate", "score_held_out"]
