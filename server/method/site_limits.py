"""Making a plan that keeps within the limits that the sites' operators have set."""

from sparsevote.server.method.participation import MIN_VOTING_ROWS, common_capacity
from sparsevote.server.method.roster import Roster
from sparsevote.server.method.schemes.scheme import Scheme
from sparsevote.server.planning.budget import plan_or_refuse, smallest_budget
from sparsevote.server.planning.plan import Plan, Situation

_NAMES_SHARE = 0.2  # of a site's byte limit, kept for the names if every site has such a limit


def plan_within_limits(scheme: Scheme, roster: Roster, n_features: int) -> Plan:
    """Plan the job, and leave out the sites whose limits no plan could meet."""
    settings, situation = scheme.settings, Situation(n_features)
    for name in roster.active:
        if objection := scheme.objection(roster.members[name].profile.limits):
            roster.leave_out(name, objection, refused=True)
    _check_budget(scheme, situation)
    budget = _budget_within_limits(scheme, roster, situation)
    roster.require(roster.active)

    largest = common_capacity(roster, own_fit=False)
    if settings.refit == "average":
        # Half the rows, since least squares grows noisy as the columns approach the rows.
        largest = min(largest, max(common_capacity(roster, own_fit=True) // 2, 1))
    if "shortlist" in scheme.options and largest < min(settings.shortlist or 0, n_features):
        roster.warn(f"The sites' rows and limits cut --shortlist to {largest}.")
    n_voters = sum(roster.rows(name) >= MIN_VOTING_ROWS for name in roster.active)
    return plan_or_refuse(scheme.plan, budget, Situation(n_features, largest, n_voters))


def _check_budget(scheme: Scheme, situation: Situation) -> None:
    """Refuse the analyst's own budget if it is too small, before any site is blamed."""
    plan_or_refuse(scheme.plan, scheme.settings.budget, situation)


def _budget_within_limits(scheme: Scheme, roster: Roster, situation: Situation) -> int | None:
    """The analyst's budget, lowered to the lowest byte limit that still allows a plan."""
    members = {name: roster.members[name] for name in roster.active}
    limited = {name: m for name, m in members.items() if m.profile.limits.HasField("job_bytes")}
    if not limited:
        return scheme.settings.budget
    share = 1 - _NAMES_SHARE if len(limited) == len(members) else 1
    least = smallest_budget(scheme.plan, situation)
    budget = scheme.settings.budget or scheme.usual_budget(situation.n_features)
    most_sparing = None
    for name, member in limited.items():
        limit = member.profile.limits.job_bytes
        room = int(limit * share) - member.bytes_up
        if room < least:
            reason = f"it sends at most {limit:,} bytes a job, too few for this one"
            roster.leave_out(name, f"{reason} (its operator sets --max-job-bytes)", refused=True)
        elif budget is None or room < budget:
            budget, most_sparing = room, name
    if most_sparing is None:
        return scheme.settings.budget
    roster.warn(f"The byte limit of site {most_sparing} lowered the budget to {budget:,} bytes.")
    return budget
