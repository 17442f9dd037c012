"""From the analyst's settings to what each site is asked for, within the byte budget."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist
from typing import Any

from sparsevote.common import sizes
from sparsevote.common.ballot import BallotCode
from sparsevote.common.errors import InputError
from sparsevote.common.limits import MAX_SHORTLIST
from sparsevote.common.refits import MAX_FACTOR_WIDTH
from sparsevote.common.settings import SCREEN_WIDTH, Refit, Settings, flag

_SET_UP_BYTES = 150  # `auto` leaves these over, so that its promises hold with set-up counted

_APPLIES_TO = {
    "k": ("thresh-topk", "topl-topk", "dense"),
    "top": ("auto", "topl-topk"),
    "tau": ("thresh-thresh", "thresh-topk", "majority"),
    "vote_threshold": ("thresh-thresh",),
    "shortlist": ("auto",),
}


@dataclass(frozen=True, kw_only=True)
class _Aim:
    """What `auto` would like for a goal, bytes allowing."""

    votes: int
    grades: int
    thinning: float
    ballot_share: float  # of a pass, at least
    shortlist: int
    enough: int  # a shortlist this long is worth more than further digits of the moments


_AIMS = {
    # A test must see the true column itself; for prediction any close neighbour will serve.
    "support": _Aim(
        votes=1000, grades=3, thinning=0.95, ballot_share=0.2, shortlist=100, enough=24
    ),
    "predict": _Aim(
        votes=2000, grades=15, thinning=0.7, ballot_share=0.1, shortlist=250, enough=150
    ),
}
_BALLOT_BYTES = 450
_LEAST_VOTES = 8
_LEAST_SHORTLIST = 4


@dataclass(frozen=True, kw_only=True)
class Plan:
    n_features: int
    top: int  # the most votes on a ballot
    tau: float = 0.0
    signs: bool = False
    grades: tuple[float, ...] = ()
    thinning: float | None = None
    # Under strong thinning a missing vote means "skipped", so the tally does not count it as zero.
    by_voters: bool = False
    screen: bool = False
    shortlist: int  # the most columns in round 2
    refit: Refit | None  # None for dense, which then has no round 2
    width: int = MAX_FACTOR_WIDTH  # bytes an entry of the pooled moments
    # Longer shortlists that the same bytes would buy at a smaller width, as (shortlist, width).
    coarser: tuple[tuple[int, int], ...] = ()

    @property
    def code(self) -> BallotCode:
        return BallotCode(self.n_features, self.signs, len(self.grades))

    def with_room_for(self, columns: int) -> "Plan":
        """Give up digits of the moments until the shortlist is this long, or can grow no more."""
        if self.shortlist >= columns or not self.coarser:
            return self
        (shortlist, width), *rest = self.coarser
        longer = replace(self, shortlist=shortlist, width=width, coarser=tuple(rest))
        return longer.with_room_for(columns)


def make_plan(
    settings: Settings, n_features: int, refit_columns: int = MAX_SHORTLIST, sites: int = 1
) -> Plan:
    """`refit_columns` is the longest shortlist that enough of the sites will take."""
    plan = _plan_within(settings.budget, settings, n_features, refit_columns, sites)
    if plan is None:
        raise InputError(
            f"--budget {settings.budget} is too small for this job. The smallest that would do "
            f"is {smallest_budget(settings, n_features)} bytes."
        )
    return plan


def smallest_budget(settings: Settings, n_features: int) -> int:
    def suffices(budget: int) -> bool:
        return _plan_within(budget, settings, n_features, MAX_SHORTLIST, sites=1) is not None

    return bisect_left(range(2**32), True, key=suffices)


def default_budget(settings: Settings, n_features: int) -> int:
    """What `auto` allows itself for one pass."""
    promised = 32_000 if settings.goal == "predict" else max(2000, 64 * math.sqrt(n_features))
    return int(promised) - _SET_UP_BYTES


def refit_bytes(settings: Settings, refit: Refit | None, size: int, width: int) -> int:
    if refit == "pooled":
        return sizes.moments_bytes(size, width, means=settings.intercept)
    return sizes.estimates_bytes(size, z=settings.scheme == "auto", means=settings.intercept)


def noise_floor(top: int, n_features: int) -> float:
    """The |z| at which a ballot of pure noise would end."""
    return NormalDist().inv_cdf(1 - top / (2 * n_features))


def vote_threshold(settings: Settings, n_features: int) -> float:
    return math.log(n_features) if settings.vote_threshold is None else settings.vote_threshold


def check_voters(settings: Settings, n_features: int, voters: int) -> None:
    threshold = vote_threshold(settings, n_features)
    if settings.scheme == "thresh-thresh" and voters <= threshold:
        raise InputError(
            f"--scheme thresh-thresh keeps columns with more than {threshold:.3g} votes, which "
            f"{voters} site{'s' * (voters != 1)} can never cast. "
            "Use --scheme auto, or lower --vote-threshold."
        )


def ignored_settings(settings: Settings) -> list[str]:
    tested = settings.goal == "support" and (
        settings.scheme == "auto" or (settings.scheme == "dense" and settings.k is None)
    )
    idle_alpha = not tested and settings.alpha != Settings(target="").alpha
    return ["--alpha has no effect, as this job makes no test."] * idle_alpha + [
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
    budget: int | None, settings: Settings, n_features: int, refit_columns: int, sites: int
) -> Plan | None:
    """None if the budget is too small, and then so is every smaller one."""
    if settings.scheme == "auto":
        return _plan_auto(budget, settings, n_features, refit_columns, sites)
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


def _plan_auto(
    budget: int | None, settings: Settings, d: int, refit_columns: int, sites: int
) -> Plan | None:
    """Share one pass's bytes between the ballot and the refit."""
    aim, refit = _AIMS[settings.goal], settings.refit or "pooled"
    allowance = default_budget(settings, d) if budget is None else budget // settings.passes
    most_votes = min(settings.top or aim.votes, d)
    least_votes = most_votes if settings.top else min(_LEAST_VOTES, d)
    longest = min(settings.shortlist or aim.shortlist, d, refit_columns)
    shortest = longest if settings.shortlist else min(_LEAST_SHORTLIST, longest)
    widths = _widths(settings, budget)
    round_2 = partial(refit_bytes, settings, refit)

    def shortlists(room: int) -> dict[int, int]:
        """The length that each width would buy."""
        return {width: _most(longest, room, partial(round_2, width=width)) for width in widths}

    code, votes = _ballot_within(allowance, settings, d, most_votes, sites)
    ballot = partial(sizes.ballot_bytes, code)
    votes = max(votes, least_votes)
    if budget is None:  # an explicit --top or --shortlist gets the bytes that it needs
        allowance += ballot(votes) * bool(settings.top)
        allowance += round_2(longest, widths[0]) * bool(settings.shortlist)
    # Judged with all grades, so that the smallest budget does not depend on the sites.
    least_ballot = sizes.ballot_bytes(replace(code, n_grades=aim.grades), least_votes)
    if least_ballot + round_2(shortest, widths[-1]) > allowance:
        return None

    # Digits are given up for the whole shortlist if it is within reach, or else for enough of it.
    bought = shortlists(allowance - ballot(votes))
    enough = (
        longest
        if bought[max(widths[-1], 2)] == longest
        else max(min(aim.enough, longest), shortest)
    )
    width = next((width for width in widths if bought[width] >= enough), widths[-1])
    size = max(bought[width], shortest)
    top = _most(most_votes, allowance - round_2(size, width), ballot)
    bought = shortlists(allowance - ballot(top))
    return Plan(
        n_features=d,
        top=top,
        signs=True,
        grades=_grades(settings, code.n_grades, noise_floor(top, d)),
        thinning=aim.thinning,
        by_voters=settings.goal == "predict",
        screen=settings.screen and d > SCREEN_WIDTH,
        shortlist=size,
        refit=refit,
        width=width,
        coarser=tuple((length, w) for w, length in bought.items() if length > size),
    )


def _ballot_within(
    allowance: int, settings: Settings, d: int, most_votes: int, sites: int
) -> tuple[BallotCode, int]:
    """The ballot's code, and the votes that its share of the bytes will buy."""
    aim = _AIMS[settings.goal]
    # The share grows as bytes run short, since a refit cannot mend a poor shortlist.
    wanted = max(_BALLOT_BYTES, aim.ballot_share * allowance)

    def votes(code: BallotCode) -> int:
        most_share = 0.45 if code.n_grades else 0.4  # grades make a vote dearer
        room = int(min(wanted, most_share * allowance))
        return _most(most_votes, room, partial(sizes.ballot_bytes, code))

    code = BallotCode(d, True, aim.grades)
    # Among many sites the count of votes ranks the columns, so a short ballot trades its grades.
    if settings.goal == "support" and sites >= 16 and votes(code) < min(most_votes, d / 4):
        code = replace(code, n_grades=1 if sites < 50 else 0)
    return code, votes(code)


def _widths(settings: Settings, budget: int | None) -> tuple[int, ...]:
    """Bytes an entry of the moments, the most exact first. One byte gives two or three digits."""
    if settings.refit:  # whoever asks for the pooled refit wants it exact
        return (4,)
    widths = (3, 2) if settings.goal == "support" else (2,)
    return widths if budget is None else (*widths, 1)


def _grades(settings: Settings, count: int, floor: float) -> tuple[float, ...]:
    if settings.goal == "predict":  # a thinned ballot may reach down to zero, whatever its length
        return tuple(0.8 * 10 ** (step / (count - 1)) for step in range(count))
    return tuple(floor + step for step in {0: (), 1: (1.0,), 3: (0.7, 1.6, 3.0)}[count])


def _most(wanted: int, room: int, cost: Callable[[int], int]) -> int:
    """The largest count up to `wanted` whose cost fits in `room`, or 0."""
    return bisect_right(range(1, wanted + 1), room, key=cost)
