"""The site's part of a pooled expansion in a secure job, and its likelihood along a step."""

import numpy as np

from sparsevote.common.arrays import Floats
from sparsevote.common.errors import ProtocolError
from sparsevote.common.wire.questions import STEP_LENGTHS
from sparsevote.common.wire.sums import Answer
from sparsevote.worker.questions.question import Question

_HOPELESS = -1e9  # a loss of log-likelihood beyond which its size does not matter


def means(question: Question) -> Answer:
    """Each column's weighted total, and the weight of the rows that have a value in it."""
    sample = question.sample
    if question.request.HasField("model"):
        expansion = sample.expansion(question.columns, question.model)
        own, weight = expansion.means, sample.rows if expansion.weight is None else expansion.weight
    else:
        own = sample.means(None if question.request.means.all_columns else question.columns)[0]
        weight = sample.rows
    if own is None:
        size = len(question.columns) + 1
        return {"weights": np.full(size, weight), "totals": np.zeros(size)}
    weights = np.where(np.append(own.absent, False), 0, weight)
    return {"weights": weights, "totals": weights * own.values}


def squares(question: Question) -> Answer:
    rows = factor_about_centre(question)
    with np.errstate(over="ignore", under="ignore"):
        sums = (rows**2).sum(axis=0)
    # A square that has rounded to zero must be refused, and not taken for a constant column.
    sums[(sums == 0) & rows.any(axis=0)] = np.finfo(float).tiny
    log_likelihood = question.sample.expansion(question.columns, question.model).log_likelihood
    return {"squares": sums, "log_likelihood": np.array([log_likelihood])}


def products(question: Question) -> Answer:
    rows = factor_about_centre(question) / question.units
    return {"products": (rows.T @ rows)[np.triu_indices(rows.shape[1], 1)]}


def line(question: Question) -> Answer:
    """How much the log-likelihood gains at each length of a step."""
    sample, start, asked = question.sample, question.model, question.request.line
    step = np.array(asked.step)
    if len(step) != len(start.values) or not np.isfinite([*step, asked.level_step]).all():
        raise ProtocolError("the step does not give one finite value for each column")
    here = sample.predictor(start)
    change = sample.predictor(start.moved(step, asked.level_step)) - here
    along = [sample.family.evaluate(here + length * change) for length in STEP_LENGTHS]
    gains = [at.log_likelihood for at in along] - np.array(
        sample.family.evaluate(here).log_likelihood
    )
    return {"gains": np.fmax(gains, _HOPELESS)}


def factor_about_centre(question: Question) -> Floats:
    """A matrix with the products of the expansion, in the user's units.

    With a centre, a last row holds the site's distance from it.
    """
    expansion = question.sample.expansion(question.columns, question.model)
    rows = expansion.in_units()
    if question.centre is None or expansion.means is None:
        return rows
    offsets = question.offsets(expansion.means.values)
    if expansion.weight is None:
        return np.vstack([rows, np.sqrt(expansion.rows) * offsets])
    # The mean of y includes the model, while the factor holds only what the model leaves.
    offsets[-1] -= offsets[:-1] @ question.model.values_on(question.columns)
    return np.vstack([rows, np.sqrt(expansion.weight) * offsets])
