"""Who takes part in which round, given the sites' sizes and their operators' limits."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from sparsevote.common.errors import InputError
from sparsevote.common.limits import MAX_SHORTLIST
from sparsevote.common.settings import Settings
from sparsevote.server.plan import Plan, default_budget, make_plan, smallest_budget
from sparsevote.server.roster import Roster, sites_named

MIN_VOTING_ROWS = 10
_ROWS_THAT_MAY_SIT_OUT = 0.2  # a longer shortlist is worth this share of all rows
_NAMES_SHARE = 0.2  # of a site's byte limit, kept for the names if no site is without a limit


def plan_within_limits(settings: Settings, roster: Roster, n_features: int) -> Plan:
    if settings.scheme == "dense":
        for name in roster.active:
            if roster.members[name].profile.limits.no_dense:
                reason = "it does not send dense estimates (its operator sets --allow-dense)"
                roster.leave_out(name, reason, refused=True)
    make_plan(settings, n_features)  # a budget that is too small is the analyst's to mend
    settings = _within_byte_limits(settings, roster, n_features)
    roster.require(roster.active)
    longest = _common_capacity(roster, own_fit=False)
    if settings.refit == "average":
        # Half the rows, since least squares grows noisy as the columns approach the rows.
        longest = min(longest, max(_common_capacity(roster, own_fit=True) // 2, 1))
    if settings.scheme == "auto" and longest < min(settings.shortlist or 0, n_features):
        roster.warn(f"The sites' rows and limits cut --shortlist to {longest}.")
    large = sum(roster.rows(name) >= MIN_VOTING_ROWS for name in roster.active)
    return make_plan(settings, n_features, longest, large)


def voters(roster: Roster) -> list[str]:
    """A handful of rows gives a ballot of noise, unless no site has more."""
    small = [name for name in roster.active if roster.rows(name) < MIN_VOTING_ROWS]
    if len(small) == len(roster.active):
        roster.warn(f"No site has {MIN_VOTING_ROWS} rows, so the votes are little more than noise.")
        return small
    if small:
        roster.warn(f"With fewer than {MIN_VOTING_ROWS} rows, {sites_named(small)} did not vote.")
    return sorted(set(roster.active).difference(small))


def refitters(roster: Roster, candidates: Sequence[str], size: int, own_fit: bool) -> list[str]:
    """The sites that can take a shortlist of this size. `own_fit` means each solves it alone."""
    capacity = {name: _capacity(roster, name, own_fit) for name in candidates}
    small = [name for name in candidates if capacity[name] < size]
    if len(small) == len(candidates):
        raise InputError(
            f"The shortlist has {size} columns, too many for any site's rows: none can refit more "
            f"than {max(capacity.values(), default=0)}. Ask for fewer (--k, --tau, --shortlist)"
            f"{', or use --refit pooled' if own_fit else ''}."
        )
    if small:
        roster.warn(f"With too few rows for the shortlist, {sites_named(small)} sat out the refit.")
    return [name for name in candidates if capacity[name] >= size]


def _capacity(roster: Roster, name: str, own_fit: bool) -> int:
    profile = roster.members[name].profile
    limit = (
        profile.limits.refit_columns if profile.limits.HasField("refit_columns") else MAX_SHORTLIST
    )
    return min(limit, max(profile.rows - 2, 0) if own_fit else limit, MAX_SHORTLIST)


def _common_capacity(roster: Roster, own_fit: bool) -> int:
    """The longest shortlist that the sites with most of the rows can take."""
    capacities = [_capacity(roster, name, own_fit) for name in roster.active]
    rows = [roster.rows(name) for name in roster.active]
    return max(
        int(np.quantile(capacities, _ROWS_THAT_MAY_SIT_OUT, weights=rows, method="inverted_cdf")), 1
    )


def _within_byte_limits(settings: Settings, roster: Roster, n_features: int) -> Settings:
    """Lower the budget to what the most sparing site allows, unless that is too little."""
    members = {name: roster.members[name] for name in roster.active}
    limited = {name: m for name, m in members.items() if m.profile.limits.HasField("job_bytes")}
    share = 1 - _NAMES_SHARE * (len(limited) == len(members))
    least = smallest_budget(settings, n_features) if limited else 0
    budget, sparing = settings.budget, None
    if budget is None and settings.scheme == "auto" and not (settings.top or settings.shortlist):
        budget = settings.passes * default_budget(settings, n_features)
    for name, member in limited.items():
        limit = member.profile.limits.job_bytes
        room = int(limit * share) - member.bytes_up
        if room < least:
            reason = f"it sends at most {limit:,} bytes a job, too few for this one"
            roster.leave_out(name, f"{reason} (its operator sets --max-job-bytes)", refused=True)
        elif budget is None or room < budget:
            budget = room
            sparing = name
    if sparing is None:
        return settings
    roster.warn(f"The byte limit of site {sparing} lowered the budget to {budget:,} bytes.")
    return replace(settings, budget=budget)
