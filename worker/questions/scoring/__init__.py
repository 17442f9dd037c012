"""A site's answers about how well a model predicts its held-out rows, or all its rows.

Like the other questions, they may import `sample` and all below it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire.scoring import OBSTACLES, scoring_layout
from sparsevote.common.wire.sums import Answer
from sparsevote.worker.questions.question import Question
from sparsevote.worker.questions.scoring import answers
from sparsevote.worker.questions.scoring.predictions import Predictions, obstacle_at, predict

_Scorer = Callable[[Predictions, pb.SumsRequest.Scoring], Answer]


def _scorable(question: Question) -> Answer:
    obstacle = obstacle_at(question.sample)
    return {
        "sites": np.array([obstacle is None], float),
        "obstacles": np.array([obstacle == name for name in OBSTACLES], float),
    }


def _unless_prevented(kind: str, scorer: _Scorer, question: Question) -> Answer:
    """A site that may not score answers with zeros, since none can stay out of a secure sum."""
    asked = getattr(question.request, kind)
    layout = scoring_layout(kind, len(asked.edges))
    zeros = {name: np.zeros(block.size) for name, block in layout.items()}
    if obstacle_at(question.sample) is not None:
        return zeros
    with np.errstate(over="ignore", invalid="ignore"):  # the center refuses what is not finite
        return {**zeros, **scorer(predict(question, asked), asked)}


SCORING_ANSWERS: dict[str, Callable[[Question], Answer]] = {
    "scorable": _scorable,
    "spread": partial(_unless_prevented, "spread", answers.spread),
    "scores": partial(_unless_prevented, "scores", answers.scores),
    "bins": partial(_unless_prevented, "bins", answers.bins),
    "recalibration": partial(_unless_prevented, "recalibration", answers.recalibration),
}
