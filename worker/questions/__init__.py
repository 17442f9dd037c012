"""A site's answers to the questions whose replies the center only adds up.

Each takes a `Question` and returns the arrays that `common/wire/questions.py` lists for it. Whether
they then travel plain or masked is not their concern. They may import `sample` and all below it.
"""

from collections.abc import Callable

from sparsevote.common.wire.sums import Answer
from sparsevote.worker.questions import comparisons, descriptions, evidence, likelihood, tallies
from sparsevote.worker.questions.question import Question
from sparsevote.worker.questions.scoring import SCORING_ANSWERS

ANSWERS: dict[str, Callable[[Question], Answer]] = {
    "counts": descriptions.counts,
    "tally": tallies.tally,
    "votes": tallies.votes,
    "means": likelihood.means,
    "squares": likelihood.squares,
    "products": likelihood.products,
    "line": likelihood.line,
    "ranks": evidence.ranks,
    "ratios": evidence.ratios,
    "clustering": evidence.clustering,
    "heterogeneity": descriptions.heterogeneity,
    "reach": descriptions.reach,
    "twins": descriptions.twins,
    "contrasts": comparisons.contrasts,
    "standouts": comparisons.standouts,
    "spreads": comparisons.spreads,
    "digests": comparisons.digest,
    **SCORING_ANSWERS,
}

__all__ = ["ANSWERS", "Question"]
