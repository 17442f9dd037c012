"""From the analyst's settings to what each site is asked for, within the byte budget."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

from sparsevote.common import sizes
from sparsevote.common.ballot import BallotCode
from sparsevote.common.errors import InputError
from sparsevote.common.limits import MAX_SHORTLIST
from sparsevote.common.refits import MAX_FACTOR_WIDTH
from sparsevote.common.settings import SCREEN_WIDTH, Refit, Settings, flag

PREDICT_BYTES = 32_000  # a pass, when no budget is given

_APPLIES_TO = {
    "k": ("thresh-topk", "topl-topk", "dense"),
    "top": ("auto", "topl-topk"),
    "tau": ("thresh-thresh", "thresh-topk", "majority"),
    "vote_threshold": ("thresh-thresh",),
    "shortlist": ("auto",),
}


@dataclass(frozen=True, kw_only=True)
class Plan:
    n_features: int
    top: int  # the most votes on a ballot
    tau: float = 0.0
    signs: bool = False
    grades: tuple[float, ...] = ()
    thinning: float | None = None
    screen: bool = False
    shortlist: int  # the most columns in round 2
    refit: Refit | None  # None for dense, which then has no round 2
    width: int = MAX_FACTOR_WIDTH  # bytes an entry of the pooled moments

    @property
    def code(self) -> BallotCode:
        return BallotCode(self.n_features, self.signs, len(self.grades))


def make_plan(settings: Settings, n_features: int, refit_columns: int = MAX_SHORTLIST) -> Plan:
    """`refit_columns` is the longest shortlist that enough of the sites will take."""
    plan = _plan_within(settings.budget, settings, n_features, refit_columns)
    if plan is None:
        raise InputError(
            f"--budget {settings.budget} is too small for this job. The smallest that would do "
            f"is {smallest_budget(settings, n_features)} bytes."
        )
    return plan


def smallest_budget(settings: Settings, n_features: int) -> int:
    return bisect_left(
        range(2**32),
        True,
        key=lambda budget: _plan_within(budget, settings, n_features, MAX_SHORTLIST) is not None,
    )


def default_budget(settings: Settings, n_features: int) -> int:
    """What `auto` allows itself for one pass."""
    if settings.goal == "predict":
        return PREDICT_BYTES - 1
    return max(2000, int(64 * math.sqrt(n_features))) - 1


def refit_bytes(settings: Settings, refit: Refit | None, size: int, width: int) -> int:
    if refit == "pooled":
        return sizes.moments_bytes(size, width, means=settings.intercept)
    return sizes.estimates_bytes(size, z=settings.scheme == "auto", means=settings.intercept)


def vote_threshold(settings: Settings, n_features: int) -> float:
    return math.log(n_features) if settings.vote_threshold is None else settings.vote_threshold


def check_voters(settings: Settings, n_features: int, voters: int) -> None:
    threshold = vote_threshold(settings, n_features)
    if settings.scheme == "thresh-thresh" and voters <= threshold:
        raise InputError(
            f"--scheme thresh-thresh keeps columns with more than {threshold:.3g} votes, which "
            f"{voters} sites can never cast. Use --scheme auto, or lower --vote-threshold."
        )


def ignored_settings(settings: Settings) -> list[str]:
    return [
        f"{flag(name)} has no effect with --scheme {settings.scheme}."
        for name, schemes in _APPLIES_TO.items()
        if getattr(settings, name) is not None and settings.scheme not in schemes
    ]


def resolved(settings: Settings, plan: Plan) -> dict[str, Any]:
    """The settings with the center's choices filled in."""
    chosen: dict[str, Any] = {"top": plan.top, "tau": plan.tau, "shortlist": plan.shortlist}
    chosen = {name: value for name, value in chosen.items() if settings.scheme in _APPLIES_TO[name]}
    chosen |= {"signs": plan.signs, "refit": plan.refit, "screen": plan.screen}
    return settings.as_dict() | chosen | {"thinning": plan.thinning}


def _plan_within(
    budget: int | None, settings: Settings, n_features: int, refit_columns: int
) -> Plan | None:
    if settings.scheme == "auto":
        allowance = (
            default_budget(settings, n_features) if budget is None else budget // settings.passes
        )
        return _plan_auto(allowance, budget is None, settings, n_features, refit_columns)
    allowance = 2**62 if budget is None else budget
    if settings.scheme == "dense":
        return _plan_dense(allowance, settings, n_features)
    return _plan_votes(allowance, settings, n_features)


def _plan_dense(allowance: int, settings: Settings, d: int) -> Plan | None:
    wanted = min(settings.k or MAX_SHORTLIST, d)
    room = allowance - sizes.dense_bytes(d)
    size = _most(wanted, room, lambda s: refit_bytes(settings, settings.refit, s, MAX_FACTOR_WIDTH))
    if size < (wanted if settings.k else 1):
        return None
    return Plan(n_features=d, top=d, shortlist=size, refit=settings.refit)


def _plan_votes(allowance: int, settings: Settings, d: int) -> Plan | None:
    """With k known the refit is served first; otherwise the ballot is as long as the shortlist."""
    refit = settings.refit or "average"
    code = BallotCode(d, settings.signs)

    def round_2(size: int) -> int:
        return refit_bytes(settings, refit, size, MAX_FACTOR_WIDTH)

    k = min(settings.k, d) if settings.k and settings.scheme.endswith("topk") else None
    size = k or _most(
        min(d, MAX_SHORTLIST), allowance, lambda s: sizes.ballot_bytes(code, s) + round_2(s)
    )
    wanted, least, tau = (
        d,
        size,
        math.sqrt(2 * math.log(d)) if settings.tau is None else settings.tau,
    )
    if k and settings.scheme == "topl-topk":
        wanted, tau = min(settings.top or 5 * k, d), 0.0
        least = wanted if settings.top else k
    top = _most(wanted, allowance - round_2(size), lambda votes: sizes.ballot_bytes(code, votes))
    if size < 1 or top < least:
        return None
    return Plan(n_features=d, top=top, tau=tau, signs=settings.signs, shortlist=size, refit=refit)


@dataclass(frozen=True)
class _Option:
    """A way to spend one pass's bytes. It is taken if it buys a shortlist of `enough` columns."""

    refit: Refit
    width: int
    ballot_share: float
    enough: int


_MOST_VOTES = 1000
_LEAST_VOTES = 8
_LEAST_SHORTLIST = 4
_N_GRADES = 3


def _options(settings: Settings) -> Sequence[_Option]:
    """The most exact first."""
    if settings.goal == "predict":
        return [_Option("pooled", 2, 0.15, _LEAST_SHORTLIST)]
    average = _Option("average", 0, 0.45, _LEAST_SHORTLIST)
    if settings.refit == "average":
        return [average]
    exact = _Option("pooled", 4 if settings.refit else 3, 0.2, 24)
    if settings.refit or settings.passes > 1:
        return [exact, _Option("pooled", 2, 0.2, _LEAST_SHORTLIST)]
    return [exact, _Option("pooled", 2, 0.2, 24), average]


def _plan_auto(
    allowance: int, flexible: bool, settings: Settings, d: int, refit_columns: int
) -> Plan | None:
    """`flexible` lets an explicit --top or --shortlist go past the allowance."""
    code = BallotCode(d, True, _N_GRADES)
    longest = 100 if settings.goal == "support" else 250
    wanted = min(settings.shortlist or longest, d, refit_columns)
    for option in _options(settings):

        def round_2(size: int, option: _Option = option) -> int:
            return refit_bytes(settings, option.refit, size, option.width)

        def ballot(votes: int) -> int:
            return sizes.ballot_bytes(code, votes)

        most_votes = min(settings.top or _MOST_VOTES, d)
        least_votes = most_votes if settings.top else min(_LEAST_VOTES, d)
        top = max(_most(most_votes, int(option.ballot_share * allowance), ballot), least_votes)
        size = _most(wanted, allowance - ballot(top), round_2)
        if flexible and (settings.shortlist or settings.top):
            size = wanted if settings.shortlist else _most(wanted, allowance, round_2)
        elif size < (wanted if settings.shortlist else min(option.enough, wanted)):
            continue
        else:
            top = _most(most_votes, allowance - round_2(size), ballot)
            if top < least_votes:
                continue
        return Plan(
            n_features=d,
            top=top,
            signs=True,
            grades=_grades(top, d),
            thinning=0.9 if settings.goal == "support" else 0.7,
            screen=settings.screen and d > SCREEN_WIDTH,
            shortlist=size,
            refit=option.refit,
            width=option.width,
        )
    return None


def _grades(top: int, d: int) -> tuple[float, ...]:
    """Steps above the |z| at which a ballot of pure noise would end."""
    cut = NormalDist().inv_cdf(1 - top / (2 * d))
    return tuple(cut + step for step in (0.7, 1.6, 3.0))


def _most(wanted: int, room: int, cost: Callable[[int], int]) -> int:
    """The largest count up to `wanted` whose cost fits in `room`, or 0."""
    return bisect_right(range(1, wanted + 1), room, key=cost)
