"""What a job needs besides its scheme's two rounds, and how that comes out of a budget."""

import math
from dataclasses import replace
from functools import partial

from sparsevote.common.families import FAMILIES
from sparsevote.common.settings import Settings
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire import sizes
from sparsevote.common.wire.questions import layout_of, score_bits, vote_bits
from sparsevote.common.wire.sums import Layout, masked_length, plain_length
from sparsevote.server.planning.budget import Planner, affordable, refit_bytes
from sparsevote.server.planning.plan import Plan, Situation
from sparsevote.server.planning.validation import validation_bytes

BASE_BYTES_PER_ENTRY = 3  # in the moments of the adjusted columns

_LEAST_SHORTLIST = 4
_BITS_A_COLUMN = 15  # in a secure round 1, so that with its overhead it stays under two bytes
_LEAST_STEPS = 3  # a budget must allow so many Newton steps on the adjusted columns and one more
# With no budget, the further steps of a family may bring a site's bytes to this multiple of the
# linear family's. The last steps come on top, and the whole stays under twice.
_USUAL_MULTIPLE = 1.5


def plan_with_extras(
    planner: Planner, settings: Settings, budget: int | None, situation: Situation
) -> Plan | None:
    """Have a scheme plan its two rounds within what the extras leave of the budget."""
    if budget is None:
        return planner(None, situation)
    room = budget - closing_bytes(settings) - _opening_bytes(settings, situation)
    if _takes_steps(settings):
        room //= 2
    if room <= 0:
        return None
    if settings.secure:
        return _secure_plan(planner, room // settings.passes, situation)
    return planner(room, situation)


def closing_bytes(settings: Settings) -> int:
    """The bytes kept back for a job's last replies, so that earlier steps cannot use them up."""
    return validation_bytes(settings) + (sizes.INTERCEPT_BYTES if settings.secure else 0)


def usual_bytes(linear_bytes: int) -> int:
    """About how much a site sends in a job with no budget, given the bytes of its two rounds."""
    return int(_USUAL_MULTIPLE * linear_bytes)


def least_cap_for_usual_plan(settings: Settings, linear_bytes: int | None) -> float:
    """The lowest byte limit at which a site can follow the plan of a job with no budget.

    A limit above it only caps the further steps. One below it needs a smaller plan.
    """
    if linear_bytes is None or settings.secure:
        return math.inf
    multiple = 2 if _takes_steps(settings) or settings.adjust else 1
    return multiple * linear_bytes + validation_bytes(settings)


def pool_bytes(settings: Settings, situation: Situation, size: int, bytes_per_entry: int) -> int:
    """The most that a site sends for one pool of `size` columns."""
    if settings.secure:
        return _masked_pool_bytes(situation, size)
    return plain_pool_bytes(settings, size, bytes_per_entry)


def plain_pool_bytes(settings: Settings, size: int, bytes_per_entry: int) -> int:
    return refit_bytes(settings, "pooled", size, bytes_per_entry)


def sums_bytes(settings: Settings, situation: Situation, question: str, size: int) -> int:
    """The bytes of the reply to a question about `size` columns."""
    if settings.secure:
        return masked_bytes(situation, question, size)
    return sizes.sums_bytes(plain_length(layout_about(question, size, situation)))


def masked_bytes(situation: Situation, question: str, size: int = 0) -> int:
    """The bytes of the reply to a question about `size` columns, in a secure job."""
    return sizes.sums_bytes(masked_length(layout_about(question, size, situation)))


def layout_about(question: str, size: int, situation: Situation) -> Layout:
    request = pb.SumsRequest(columns=pb.Indices(count=size))
    getattr(request, question).SetInParent()
    return layout_of(request, situation.n_features, situation.n_sites)


def masked_round_1_bytes(situation: Situation, shortlist_size: int) -> int:
    counted = columns_with_counted_votes(situation, shortlist_size)
    return masked_bytes(situation, "tally") + masked_bytes(situation, "votes", counted)


def columns_with_counted_votes(situation: Situation, shortlist_size: int) -> int:
    """How many of the best columns have their votes counted in a secure job.

    Counting those of all columns would take too many bytes.
    """
    d, n_sites = situation.n_features, situation.n_sites
    spare_bits = d * (_BITS_A_COLUMN - score_bits(n_sites))
    return min(max(spare_bits // vote_bits(n_sites), shortlist_size), d)


def _takes_steps(settings: Settings) -> bool:
    """Whether the job needs further exchanges in round 2, whose number is not known ahead."""
    return not FAMILIES[settings.family].is_least_squares or settings.subject is not None


def _opening_bytes(settings: Settings, situation: Situation) -> int:
    """The bytes sent before the vote: secure keys, adjusted columns, and a shared intercept."""
    total = 0
    if settings.secure:
        total += sizes.KEY_BYTES + sizes.PEERS_BYTES + masked_bytes(situation, "counts")
    if _takes_steps(settings):
        total += _LEAST_STEPS * pool_bytes(
            settings, situation, situation.n_adjusted + 1, BASE_BYTES_PER_ENTRY
        )
    elif situation.n_adjusted or settings.shared_intercept:
        total += pool_bytes(settings, situation, situation.n_adjusted, BASE_BYTES_PER_ENTRY)
    return total


def _secure_plan(planner: Planner, room: int, situation: Situation) -> Plan | None:
    """The plain job's plan, with the shortlist cut to what the masked sums leave room for."""
    plan = planner(None, situation)
    if plan is None:
        return None

    def cost(size: int) -> int:
        return masked_round_1_bytes(situation, size) + _masked_pool_bytes(situation, size)

    fitting = partial(affordable, room=room, cost=cost)
    size = fitting(plan.shortlist_size)
    if size < min(situation.n_adjusted + _LEAST_SHORTLIST, plan.shortlist_size):
        return None
    coarser = tuple((fitting(longer), each) for longer, each in plan.coarser)
    return replace(plan, shortlist_size=size, coarser=coarser)


def _masked_pool_bytes(situation: Situation, size: int) -> int:
    return sum(masked_bytes(situation, each, size) for each in ("means", "squares", "products"))
