"""The sums that the scores are made of. common/wire/scoring.py lists them."""

from typing import Any

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.errors import ProtocolError
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire.scoring import CHANGES, EDGES_A_REQUEST
from sparsevote.worker.families import family_named
from sparsevote.worker.numerics import centered
from sparsevote.worker.questions.scoring.groups import group_means, groups_of_neighbours
from sparsevote.worker.questions.scoring.pairs import Pairs, pairs_by_row
from sparsevote.worker.questions.scoring.predictions import Predictions

Scoring = pb.SumsRequest.Scoring
Sums = dict[str, Any]  # an array, or a number where the layout has only one


def spread(rows: Predictions, asked: Scoring) -> Sums:
    predictor, target = rows.grouped, rows.target
    sums = {
        "rows": len(target),
        "changes": np.array([rows.changes[name] for name in CHANGES], float),
        "predictor": predictor.sum(),
        "target": target.sum(),
        "predictor_squares": predictor @ predictor,
        "predictor_within": np.sum(_about_own_mean(predictor) ** 2),
        "target_within": np.sum(_about_own_mean(target) ** 2),
    }
    if rows.traits.has_event:  # a relative hazard predicts no value
        return sums
    errors = target - rows.predicted
    return sums | {"predictions": rows.predicted.sum(), "squared_errors": errors @ errors}


def scores(rows: Predictions, asked: Scoring) -> Sums:
    if rows.traits.is_least_squares:
        return _squares(rows, asked)
    pairs = _pairs(rows, rows.predictor)
    sums = _ratio(pairs.concordant, pairs.comparable, pairs.comparable, rows.subjects)
    # Each pair was counted at both of its rows.
    sums |= {"numerator": sums["numerator"] / 2, "denominator": sums["denominator"] / 2}
    if rows.traits.has_event:
        return sums
    lost = sums["numerator"] - _pairs(rows, rows.grouped).concordant.sum() / 2
    return sums | {"lost_to_groups": lost / max(np.count_nonzero(rows.target == 0), 1)}


def bins(rows: Predictions, asked: Scoring) -> Sums:
    """Whole groups fall into each bin, so no bin has only a few rows, cases or other rows."""
    if rows.traits.has_event or len(asked.edges) > EDGES_A_REQUEST:
        raise ProtocolError("the bins do not suit the family, or are too many")
    predictor, observed, predicted = rows.grouped, rows.target, rows.predicted
    if rows.traits.is_least_squares:
        size = max(rows.policy.min_rows, rows.policy.min_level_rows)
        predictor = group_means(predictor, groups_of_neighbours(predictor, size))
        observed, predicted = (_in_units(each, asked) for each in (observed, predicted))
    below = predictor < np.array([*asked.edges, np.inf])[:, None]
    return {"rows": below.sum(axis=1), "observed": below @ observed, "predicted": below @ predicted}


def recalibration(rows: Predictions, asked: Scoring) -> Sums:
    """The family's own likelihood, with the predictor as the only column.

    With no centre, each site has its own intercept or baseline.
    """
    within_site = not asked.HasField("centre")
    column, outcome = _in_units(rows.grouped, asked), rows.outcome
    if rows.traits.is_least_squares:
        outcome = _in_units(rows.target, asked)[:, None]
    family = family_named(rows.family)(outcome, within_site)
    at = family.evaluate(asked.intercept + asked.slope * column)
    X = np.column_stack([np.ones(len(column)), column])
    parts = at.residuals * column
    parts -= parts.mean()
    return {
        "log_likelihood": at.log_likelihood,
        "gradient": at.residuals @ X,
        "information": family.information(X, at)[np.triu_indices(2)],
        "by_subject": np.sum(np.bincount(rows.subjects, parts) ** 2),
        "by_row": parts @ parts,
    }


def _squares(rows: Predictions, asked: Scoring) -> Sums:
    errors = (rows.target - rows.predictor) / _unit(asked)
    own = _about_own_mean(rows.target) / _unit(asked)
    return _ratio(errors**2, _in_units(rows.target, asked) ** 2, own**2, rows.subjects)


def _pairs(rows: Predictions, risks: Floats) -> Pairs:
    """A yes/no outcome is like a survival one in which all the cases have their event at once."""
    had_event = rows.target == 1
    times = rows.outcome[:, 0] if rows.traits.has_event else np.zeros(len(risks))
    return pairs_by_row(times, had_event, risks)


def _ratio(above: Floats, below: Floats, own_below: Floats, subjects: Ints) -> Sums:
    """The sums for a ratio and its variance, from each row's part in the two sides of it.

    `own_below` is the denominator of the site's own ratio, which may differ from its part in the
    overall one.
    """
    by_subject = np.array([np.bincount(subjects, above), np.bincount(subjects, below)])
    n_subjects = by_subject.shape[1]
    covariances = n_subjects * np.cov(by_subject, ddof=int(n_subjects > 1))
    influence = above - own_below * (above.sum() / (own_below.sum() or 1))
    return {
        "numerator": above.sum(),
        "denominator": below.sum(),
        "covariances": covariances[np.triu_indices(2)],
        "by_subject": np.sum(np.bincount(subjects, influence) ** 2),
        "by_row": influence @ influence,
    }


def _in_units(values: Floats, asked: Scoring) -> Floats:
    offsets = values - asked.centre if asked.HasField("centre") else _about_own_mean(values)
    return offsets / _unit(asked)


def _unit(asked: Scoring) -> float:
    if not 0 < asked.unit < np.inf:
        raise ProtocolError("a unit is not positive")
    return asked.unit


def _about_own_mean(values: Floats) -> Floats:
    unit, _, (scale,) = centered(values[:, None], center=True)
    return np.asarray(unit[:, 0] * scale)
