"""A model's linear predictor on the scored rows, within the site's limits.

The analyst may have crafted the model. So each of its columns is guarded as in a fit, and then
the predictor is guarded as one more column.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparsevote.common.arrays import Floats, Ints, Mask
from sparsevote.common.errors import InputError
from sparsevote.common.families import FAMILIES, FamilyTraits
from sparsevote.common.schema import Feature
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire.packing import unpack_floats
from sparsevote.common.wire.scoring import features_of, levels_of
from sparsevote.worker.disclosure.dominance import guard_columns
from sparsevote.worker.disclosure.policy import Policy, PolicyError
from sparsevote.worker.questions.question import Question
from sparsevote.worker.questions.scoring.groups import averaged_within_classes
from sparsevote.worker.sample import Sample
from sparsevote.worker.tables import Table, encode
from sparsevote.worker.tables.text_column import NO_VALUE


@dataclass(frozen=True)
class Predictions:
    """For the n scored rows."""

    family: str
    policy: Policy
    predictor: Floats  # (n,)
    outcome: Floats  # (n, 1), or (n, 2) with an event
    subjects: Ints  # (n,), numbered from 0
    changes: dict[str, int]  # by the names in CHANGES

    @property
    def traits(self) -> FamilyTraits:
        return FAMILIES[self.family]

    @property
    def target(self) -> Floats:
        """The target, or the event where the target is a time."""
        return self.outcome[:, -1]

    @cached_property
    def grouped(self) -> Floats:
        """The predictor for all but ranks. A steep link could put all its weight on one row."""
        if self.traits.is_least_squares:
            return self.predictor
        size = self.policy.min_level_rows
        return averaged_within_classes(self.predictor, self.target == 1, size)

    @property
    def predicted(self) -> Floats:
        """The expected target."""
        if self.traits.link == "logit":
            return np.exp(-np.logaddexp(0, -self.grouped))
        return self.grouped


def obstacle_at(sample: Sample) -> str | None:
    """The key in OBSTACLES of what keeps the site from scoring any model, if anything does."""
    policy = sample.policy
    try:
        target = sample.scored.outcome[:, -1]
        policy.check_rows(len(target))
    except PolicyError:
        return "rows"
    if len(target) == 0:
        return "rows"
    if FAMILIES[sample.view.family or "linear"].cases:
        cases = int(target.sum())
        return "cases" if 0 < min(cases, len(target) - cases) < policy.min_level_rows else None
    try:
        policy.check_response(target)
    except PolicyError:
        return "target"
    return None


def predict(question: Question, asked: pb.SumsRequest.Scoring) -> Predictions:
    sample = question.sample
    rows, least = sample.scored, sample.policy.min_level_rows
    is_stored = sample.view.HasField("evaluate")
    model = sample.view.evaluate if is_stored else _fitted_model(question, asked)
    features, levels = features_of(model), levels_of(model)

    X, _ = encode(rows.table, features, levels)
    unseen = np.zeros(len(X), dtype=bool)
    for column in dict.fromkeys(column for column, level in features if level is not None):
        indicators = [Feature(column, level) for level in levels[column]]
        hidden = _in_hidden_level(rows.table, column, least)
        unseen |= ~hidden & (encode(rows.table, indicators, levels)[0].sum(axis=1) == 0)
        X[np.ix_(hidden, [feature.column == column for feature in features])] = np.nan

    gaps = np.isnan(X)
    X = np.where(gaps, _own_means(X, gaps), X)
    guarded = sum(guard_columns(X, least))
    # The model's mean may be any number, so it would single out the rows of a few missing cells.
    takes_model_mean = np.array([term.HasField("mean") for term in model.terms], dtype=bool)
    takes_model_mean &= (gaps.sum(axis=0) >= least) & ~_is_few((~gaps).sum(axis=0), least)
    X = np.where(gaps & takes_model_mean, [term.mean for term in model.terms], X)

    # Summed row by row, so that rows with equal values tie exactly.
    predictor = model.intercept + (X * [term.value for term in model.terms]).sum(axis=1)
    if not np.isfinite(predictor).all():
        raise InputError("The model's predictions are too large for a float. Check its units.")
    guarded += sum(guard_columns(predictor[:, None], least))
    outcome = rows.outcome.copy()
    if FAMILIES[sample.view.family or "linear"].is_least_squares:
        guarded += sum(guard_columns(outcome, least))
    subjects = np.arange(len(X)) if rows.subjects is None else rows.subjects
    return Predictions(
        family=sample.view.family or "linear",
        policy=sample.policy,
        predictor=predictor,
        outcome=outcome,
        subjects=np.unique(subjects, return_inverse=True)[1],
        changes={
            "filled_cells": _count_missing_cells(gaps, features),
            "unseen_levels": int(unseen.sum()),
            "guarded_columns": guarded,
        },
    )


def _fitted_model(question: Question, asked: pb.SumsRequest.Scoring) -> pb.StoredModel:
    """The job's own model by its columns' names, with the intercept that the fitted rows give."""
    sample, point = question.sample, question.model
    size = len(point.features)
    means = unpack_floats(asked.means, size) if asked.means else None
    model = pb.StoredModel()
    for slot, index in enumerate(point.features.tolist()):
        column, level = sample.schema.feature(index)
        mean = None if means is None else means[slot]
        model.terms.add(column=column, level=level, value=point.values[slot], mean=mean)
    for column in dict.fromkeys(term.column for term in model.terms if term.HasField("level")):
        model.levels.add(column=column, levels=sample.schema.categorical[column])
    if point.level is not None:
        model.intercept = point.level - point.centre @ point.values
    elif sample.family.own_intercept:
        model.intercept = sample.intercept(point, np.zeros(size) if means is None else means)
    return model


def _in_hidden_level(table: Table, column: str, least: int) -> Mask:
    """The rows whose level is too rare to reveal. They count as missing, whatever the level."""
    codes, levels = table.levels(table.position(column, "the model"))
    counts = np.bincount(codes[codes != NO_VALUE], minlength=len(levels) + 1)
    return np.asarray((codes != NO_VALUE) & (counts[codes] < least))


def _own_means(X: Floats, gaps: Mask) -> Floats:
    return np.asarray(np.nansum(X / np.maximum((~gaps).sum(axis=0), 1), axis=0))


def _is_few(counts: Ints, least: int) -> Mask:
    return (counts > 0) & (counts < least)


def _count_missing_cells(gaps: Mask, features: list[Feature]) -> int:
    one_slot_a_column = {feature.column: slot for slot, feature in enumerate(features)}
    return int(gaps[:, list(one_slot_a_column.values())].sum())
