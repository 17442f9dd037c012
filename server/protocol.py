"""The method, from the center's side."""

from dataclasses import replace

import numpy as np

from sparsevote.common.arrays import Ints
from sparsevote.common.collinearity import independent_columns
from sparsevote.common.errors import InputError
from sparsevote.common.result import Result
from sparsevote.common.settings import Settings
from sparsevote.server.alignment import agree_on_columns
from sparsevote.server.auto import run_auto
from sparsevote.server.averaging import NO_ESTIMATE, average
from sparsevote.server.outcome import Outcome, report
from sparsevote.server.participation import plan_within_limits, voters
from sparsevote.server.plan import check_voters, ignored_settings, vote_threshold
from sparsevote.server.pooling import Pool
from sparsevote.server.roster import Roster, Steps
from sparsevote.server.rounds import Rounds
from sparsevote.server.tally import Tally, bonferroni_z, count_votes


def two_rounds(settings: Settings, roster: Roster) -> Steps[Result]:
    n_features = yield from agree_on_columns(settings, roster)
    plan = plan_within_limits(settings, roster, n_features)
    rounds = Rounds(settings, plan, roster, voters(roster))
    check_voters(settings, n_features, len(rounds.voters) + roster.lost)
    roster.warnings += ignored_settings(settings)

    scheme = {"auto": run_auto, "dense": _run_dense}.get(settings.scheme, _run_votes)
    outcome = yield from scheme(rounds)
    return (yield from report(rounds, outcome))


def _run_votes(rounds: Rounds) -> Steps[Outcome]:
    """Algorithms 2 to 4 of the paper, and the majority rule of Barghi et al."""
    settings, plan = rounds.settings, rounds.plan
    ballots = yield from rounds.ballots()
    tally = count_votes(ballots, plan)
    full = [name for name, ballot in ballots.items() if len(ballot.indices) == plan.top]
    if full and settings.scheme != "topl-topk" and plan.top < plan.n_features:
        rounds.roster.warn(f"The budget held {len(full)} of the ballots to {plan.top} votes.")

    threshold, resolved = 0.0, {}
    if settings.scheme == "majority":
        threshold = (len(ballots) - 1) // 2
    elif settings.scheme == "thresh-thresh":
        # Sites that were lost on the way take their share of the threshold with them.
        lost = rounds.roster.lost
        threshold = vote_threshold(settings, plan.n_features) * len(ballots) / (len(ballots) + lost)
        resolved = {"vote_threshold": threshold}
    shortlist = _keep(rounds, tally, threshold)
    why_empty = (
        f"no column had more than {threshold:.3g} votes (the most was {tally.scores.max():.0f}). "
        "--scheme auto finds weaker effects"
    )
    return replace((yield from _refit(rounds, tally, shortlist, why_empty)), resolved=resolved)


def _run_dense(rounds: Rounds) -> Steps[Outcome]:
    """Lee et al.: average the debiased lassos, and keep the largest or the significant."""
    settings, d = rounds.settings, rounds.plan.n_features
    by_test = settings.k is None
    pooled = yield from rounds.dense(z_scores=by_test)
    votes = np.where(pooled != 0, len(rounds.voters), 0)
    tally = Tally("|pooled z|" if by_test else "|average|", np.abs(pooled), votes)
    shortlist = _keep(rounds, tally, bonferroni_z(settings.alpha, d) if by_test else 0)
    why_empty = f"no column passed the test at --alpha {settings.alpha:g}"
    return (yield from _refit(rounds, tally, shortlist, why_empty))


def _keep(rounds: Rounds, tally: Tally, above: float) -> Ints:
    settings, most, ranked = rounds.settings, rounds.plan.shortlist, tally.ranked(above)
    if (
        len(ranked) > most
        and (last := tally.scores[ranked[most - 1]]) == tally.scores[ranked[most]]
    ):
        rounds.roster.warn(
            f"{np.sum(tally.scores == last):,} columns tied for the last places on the shortlist, "
            "so their order by name decided. --scheme auto decides on the evidence."
        )
    k = settings.k if settings.scheme in ("thresh-topk", "topl-topk", "dense") else None
    if k and 0 < len(ranked) < k:
        rounds.roster.warn(f"Only {len(ranked)} columns had any vote, fewer than --k {k}.")
    if not k and len(ranked) > most:
        rounds.roster.warn(
            f"{len(ranked):,} columns passed, but round 2 has room for {most:,}. "
            "The strongest were kept."
        )
    return np.sort(ranked[:most])


def _refit(rounds: Rounds, tally: Tally, shortlist: Ints, why_empty: str) -> Steps[Outcome]:
    """Even an empty shortlist goes out, as the intercept needs the sites' means."""
    if rounds.plan.refit == "pooled":
        pool = Pool(shortlist, (yield from rounds.moments(shortlist)))
        if len(shortlist) and len(shortlist) >= pool.freedom:
            raise InputError(
                f"The shortlist has {len(shortlist)} columns, too many for the rows of all sites "
                "together. Ask for fewer (--k, --tau), or use --scheme auto."
            )
        chosen = independent_columns(pool.gram[:-1, :-1], pool.tolerance)
        model = replace(
            pool.least_squares(chosen), remarks={NO_ESTIMATE: np.delete(shortlist, chosen)}
        )
    else:
        estimates = yield from rounds.estimates(shortlist, debiased=rounds.plan.refit is None)
        model = average(shortlist, estimates, None)
    return Outcome(model, tally, len(shortlist), why_empty)
