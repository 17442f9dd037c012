"""The end of a job: fetch the chosen columns' names, and write the result."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparsevote.common.arrays import Floats
from sparsevote.common.ballot import pack_indices
from sparsevote.common.errors import InputError, JobError, ProtocolError, listing
from sparsevote.common.limits import MAX_MESSAGE_BYTES
from sparsevote.common.result import Coefficient, Result, SiteSummary
from sparsevote.common.schema import Feature
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.server.agreement import heterogeneity
from sparsevote.server.fusion import Fused
from sparsevote.server.plan import resolved
from sparsevote.server.roster import Roster, Steps
from sparsevote.server.rounds import Rounds
from sparsevote.server.tally import Tally

_CONDITIONAL = "Standard errors and 95% intervals are conditional on the selection."
_SHRUNKEN = "The values are a lasso's, shrunken for prediction, so they have no standard errors."


@dataclass(frozen=True)
class Outcome:
    model: Fused
    tally: Tally
    shortlisted: int
    why_empty: str  # said only if the model is empty
    resolved: Mapping[str, Any] = field(default_factory=dict)  # settings fixed along the way


def report(rounds: Rounds, outcome: Outcome) -> Steps[Result]:
    roster, model = rounds.roster, outcome.model
    names, levels = yield from _fetch_names(rounds, model)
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
            roster.warn(text.format(names=listing(names[index].name for index in features)))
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
        levels=levels,
        features=rounds.plan.n_features,
        shortlisted=outcome.shortlisted,
        tally=outcome.tally.peaks(),
        sites=_sites(roster, model, site_intercepts),
        rounds=rounds.number,
        settings=resolved(rounds.settings, rounds.plan) | dict(outcome.resolved),
        warnings=roster.absences() + roster.warnings,
    )


def _fetch_names(
    rounds: Rounds, model: Fused
) -> Steps[tuple[dict[int, Feature], dict[str, list[str]]]]:
    mentioned: list[Any] = [model.features, *model.near_twins.values(), *model.remarks.values()]
    indices = np.unique(np.concatenate(mentioned)).astype(np.int64)
    if len(indices) == 0:
        return {}, {}

    def read(reply: pb.Names) -> tuple[dict[int, Feature], dict[str, list[str]]]:
        levels = {category.column: list(category.levels) for category in reply.categories}
        features = [
            Feature(name.column, name.level if name.HasField("level") else None)
            for name in reply.features
        ]
        if len(set(features)) != len(indices) or len(features) != len(indices):
            raise ProtocolError("it does not name each column once")
        return dict(zip(indices.tolist(), features, strict=True)), levels

    roster = rounds.roster
    body = pb.NamesRequest(features=pack_indices(indices, rounds.plan.n_features))
    limited = {name: m.profile.limits.HasField("job_bytes") for name, m in roster.members.items()}
    for site in sorted(roster.active, key=limited.__getitem__):
        request = pb.Request(names_request=body)
        if answers := (yield from roster.ask(request, read, MAX_MESSAGE_BYTES, [site], True)):
            return answers[site]
    raise JobError(
        "No site sent the names of the chosen columns. Check that the workers still run and "
        "that --max-job-bytes leaves room for names, then run the job again."
    )


def _intercepts(model: Fused) -> tuple[Floats | None, float, dict[str, float]]:
    """The columns' overall means, the overall intercept, and each site's own."""
    if model.site_means is None:
        return None, 0.0, dict.fromkeys(model.rows, 0.0)
    own = model.site_means[:, -1] - model.site_means[:, :-1] @ model.values
    shares = np.array(list(model.rows.values())) / sum(model.rows.values())
    by_site = dict(zip(model.rows, own.tolist(), strict=True))
    return shares @ model.site_means[:, :-1], float(shares @ own), by_site


def _coefficients(
    outcome: Outcome, names: Mapping[int, Feature], means: Floats | None
) -> list[Coefficient]:
    from scipy.special import stdtrit

    model, tally = outcome.model, outcome.tally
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
                name=names[index].name,
                value=value,
                std_error=error,
                votes=int(tally.votes[index]),
                interval=None if error is None else (value - reach * error, value + reach * error),
                column=names[index].column,
                level=names[index].level,
                mean=None if means is None else float(means[position]),
                index=index,
                score=float(tally.scores[index]),
                near_twins=[names[twin].name for twin in model.near_twins.get(index, ())],
                heterogeneity=share,
                disputed=disputed,
            )
        )
    return coefficients


def _sites(roster: Roster, model: Fused, intercepts: Mapping[str, float]) -> list[SiteSummary]:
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
