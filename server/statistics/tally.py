"""Round 1 at the center: from ballots to a shortlist."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.result import TallyPeaks
from sparsevote.common.wire.ballot import Ballot
from sparsevote.server.planning.plan import Plan, noise_floor

_PEAKS = 1000


@dataclass(frozen=True)
class Tally:
    measure: str
    scores: Floats  # (d,), never negative
    votes: Ints  # (d,), how many sites named the column
    n_ballots: int

    def ranked(self, above: float = 0.0) -> Ints:
        """The columns that score more than `above`, best first; the lower index wins a tie."""
        passing = np.flatnonzero(self.scores > above)
        if len(passing) == 0:
            return passing
        # Rounded, so that the order in which the sites were added up cannot break a tie.
        height = (self.scores[passing] / self.scores.max()).round(10)
        return passing[np.argsort(-height, kind="stable")]

    def peaks(self) -> TallyPeaks:
        runs = np.array_split(np.arange(len(self.scores)), min(_PEAKS, len(self.scores)))
        indices = [int(run[self.scores[run].argmax()]) for run in runs]
        indices = [index for index in indices if self.scores[index] > 0]
        scores = [float(f"{score:.4g}") for score in self.scores[indices]]
        return TallyPeaks(measure=self.measure, indices=indices, scores=scores)


def count_votes(ballots: Mapping[str, Ballot], plan: Plan) -> Tally:
    """The paper's tally: one site, one vote."""
    sums, votes = np.zeros(plan.n_features), np.zeros(plan.n_features, np.int64)
    for ballot in ballots.values():
        sums[ballot.indices] += ballot.signs
        votes[ballot.indices] += 1
    return Tally("|sum of signs|" if plan.signs else "votes", np.abs(sums), votes, len(ballots))


def weigh_votes(
    ballots: Mapping[str, Ballot], rows: Mapping[str, int], plan: Plan, by_voters: bool = False
) -> Tally:
    """`auto`'s tally: the pooled z-score, as far as the ballots reveal each site's own.

    With `by_voters`, a missing vote counts as unknown, and not as a z of zero.
    """
    floor = noise_floor(plan.top, plan.n_features)
    edges = np.array([floor if all(floor < step for step in plan.grades) else 0, *plan.grades])
    z_of_grade = edges + np.append(np.diff(edges) / 2, 0.6)
    total_rows = sum(rows[name] for name in ballots)
    sums, votes = np.zeros(plan.n_features), np.zeros(plan.n_features, np.int64)
    for name, ballot in ballots.items():
        weight = math.sqrt(rows[name] / total_rows)
        sums[ballot.indices] += weight * ballot.signs * z_of_grade[ballot.grades]
        votes[ballot.indices] += 1
    if by_voters:
        sums /= np.sqrt(np.maximum(votes, 1))
    return Tally("weighted votes", np.abs(sums).round(12), votes, len(ballots))


def unrelated_columns(ballots: Mapping[str, Ballot], rows: Mapping[str, int], plan: Plan) -> float:
    """How many independent columns of noise would give thinned ballots like these."""

    def count(ballot: Ballot) -> float:
        # Only the lowest grade on a ballot is cut short, so those above it can be counted.
        lowest = int(ballot.grades.min(initial=len(plan.grades) - 1))
        chance = 2 * NormalDist().cdf(-plan.grades[lowest])
        above = np.count_nonzero(ballot.grades > lowest)
        return min(max(above / chance, len(ballot.indices), 1), plan.n_features)

    counts = [count(ballot) for ballot in ballots.values()]
    return float(np.average(counts, weights=[rows[name] for name in ballots]))


def bonferroni_z(alpha: float, n_features: int) -> float:
    return -NormalDist().inv_cdf(alpha / (2 * n_features))
