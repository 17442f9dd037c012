"""The end of a job: its result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparsevote.common.arrays import Floats
from sparsevote.common.errors import InputError, listing
from sparsevote.common.result import Coefficient, Result, SiteSummary
from sparsevote.server.method.naming import Names, fetch_names
from sparsevote.server.method.roster import Roster, Steps
from sparsevote.server.method.rounds import Rounds
from sparsevote.server.statistics.fit import Fit
from sparsevote.server.statistics.heterogeneity import heterogeneity
from sparsevote.server.statistics.tally import Tally

_CONDITIONAL = "Standard errors and 95% intervals are conditional on the selection."
_SHRUNKEN = "The values are a lasso's, shrunken for prediction, so they have no standard errors."


@dataclass(frozen=True)
class Outcome:
    """What a scheme decided."""

    fit: Fit
    tally: Tally
    shortlisted: int
    why_empty: str  # said only if the model is empty
    settings_used: Mapping[str, Any] = field(default_factory=dict)  # those fixed along the way
    names_twins: bool = True  # for prediction, which of two twins was chosen does not matter


def write_up(rounds: Rounds, outcome: Outcome, settings_used: dict[str, Any]) -> Steps[Result]:
    roster, model = rounds.roster, outcome.fit
    names = yield from fetch_names(rounds, model, outcome.names_twins)
    means, intercept, site_intercepts = _intercepts(model)
    if not np.isfinite([*model.values, intercept, *site_intercepts.values()]).all():
        raise InputError(
            "A coefficient is too large for a float. Bring the columns' units nearer the target's."
        )
    coefficients = _coefficients(outcome, names, means)

    if not coefficients:
        roster.warn(f"The model is empty: {outcome.why_empty}.")
    for text, features in model.remarks.items():
        if len(features):
            roster.warn(
                text.format(names=listing(names.features[index].name for index in features))
            )
    if disputed := [coefficient.name for coefficient in coefficients if coefficient.disputed]:
        roster.warn(
            f"The sites disagree strongly on {listing(disputed)}. One value may not fit them all."
        )
    return Result(
        target=rounds.settings.target,
        intercept=intercept,
        coefficients=coefficients,
        intervals=_SHRUNKEN if model.std_errors is None else _CONDITIONAL,
        r_squared=model.r_squared,
        levels=names.levels,
        features=rounds.plan.n_features,
        shortlisted=outcome.shortlisted,
        tally=outcome.tally.peaks(),
        sites=_sites(roster, model, site_intercepts),
        rounds=rounds.number,
        settings=settings_used | dict(outcome.settings_used),
        warnings=roster.absences(counted=model.rows) + roster.warnings,
    )


def _intercepts(model: Fit) -> tuple[Floats | None, float, dict[str, float]]:
    """The columns' overall means, the overall intercept, and each site's own."""
    if model.site_means is None:
        return None, 0.0, dict.fromkeys(model.rows, 0.0)
    own = model.site_means[:, -1] - model.site_means[:, :-1] @ model.values
    shares = np.array(list(model.rows.values())) / sum(model.rows.values())
    by_site = dict(zip(model.rows, own.tolist(), strict=True))
    return shares @ model.site_means[:, :-1], float(shares @ own), by_site


def _coefficients(outcome: Outcome, names: Names, means: Floats | None) -> list[Coefficient]:
    from scipy.special import stdtrit

    model, tally = outcome.fit, outcome.tally
    reach = float(stdtrit(model.freedom, 0.975))
    coefficients = []
    for position in model.strongest_first:
        index, value = int(model.features[position]), float(model.values[position])
        error = None if model.std_errors is None else float(model.std_errors[position])
        share, disputed = heterogeneity(
            model.site_values[:, position], model.site_std_errors[:, position], len(model.features)
        )
        coefficients.append(
            Coefficient(
                name=names.features[index].name,
                value=value,
                std_error=error,
                votes=int(tally.votes[index]),
                interval=None if error is None else (value - reach * error, value + reach * error),
                column=names.features[index].column,
                level=names.features[index].level,
                mean=None if means is None else float(means[position]),
                index=index,
                score=float(tally.scores[index]),
                near_twins=names.twins[index],
                heterogeneity=share,
                disputed=disputed,
            )
        )
    return coefficients


def _sites(roster: Roster, model: Fit, intercepts: Mapping[str, float]) -> list[SiteSummary]:
    order = model.strongest_first
    known = np.isfinite(model.site_std_errors)
    estimates = {
        name: [float(f"{values[j]:.6g}") if has[j] else None for j in order]
        for name, values, has in zip(model.rows, model.site_values, known, strict=True)
    }
    return [
        SiteSummary(
            name=name,
            rows=member.profile.rows,
            intercept=intercepts.get(name),
            estimates=estimates.get(name, []),
            left_out=None if name in model.rows else member.left_out or "it has too few rows",
        )
        for name, member in roster.members.items()
    ]
