"""The method, from the center's side."""

from sparsevote.common.result import Result
from sparsevote.common.settings import Settings
from sparsevote.server.method.column_matching import agree_on_columns
from sparsevote.server.method.outcome import write_up
from sparsevote.server.method.participation import voters
from sparsevote.server.method.roster import Roster, Steps
from sparsevote.server.method.rounds import Rounds
from sparsevote.server.method.schemes import scheme_of
from sparsevote.server.method.site_limits import plan_within_limits


def two_rounds(settings: Settings, roster: Roster) -> Steps[Result]:
    scheme = scheme_of(settings)
    n_features = yield from agree_on_columns(settings, roster)
    plan = plan_within_limits(scheme, roster, n_features)
    rounds = Rounds(settings, plan, roster, voters(roster))
    roster.warnings += scheme.ignored_settings()

    outcome = yield from scheme.run(rounds)
    return (yield from write_up(rounds, outcome, scheme.settings_used(rounds.plan)))
