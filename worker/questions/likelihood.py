"""The site's part of a pooled expansion in a secure job, and its likelihood along a step."""

import numpy as np

from sparsevote.common.arrays import Floats, Ints, Mask
from sparsevote.common.errors import InputError, ProtocolError
from sparsevote.common.wire.questions import STEP_LENGTHS
from sparsevote.common.wire.sums import LEAST_SPREAD, MOST_SPREAD, Answer
from sparsevote.worker.numerics import centered
from sparsevote.worker.questions.question import Question
from sparsevote.worker.sample import Sample

_HOPELESS = -1e9  # a loss of log-likelihood beyond which its size does not matter


def means(question: Question) -> Answer:
    """Each column's weighted total, and the weight of the rows that have a value in it."""
    sample, columns = question.sample, question.columns
    if question.request.means.all_columns:
        columns = np.arange(sample.schema.n_features)
    unweighted, spreads = sample.means(columns)
    _check_units(sample, columns, unweighted.values[:-1], spreads[:-1])
    if question.request.HasField("model"):
        expansion = sample.expansion(question.columns, question.model)
        own, weight = expansion.means, sample.rows if expansion.weight is None else expansion.weight
    else:
        own, weight = unweighted, sample.rows
    if own is None:
        size = len(question.columns) + 1
        return {"weights": np.full(size, weight), "totals": np.zeros(size)}
    weights = np.where(np.append(own.absent, False), 0, weight)
    return {"weights": weights, "totals": weights * own.values}


def squares(question: Question) -> Answer:
    """Each column's sum of squares, in the user's units, and the log-likelihood."""
    sums = (factor_about_centre(question) ** 2).sum(axis=0)
    log_likelihood = question.sample.expansion(question.columns, question.model).log_likelihood
    return {"squares": sums, "log_likelihood": np.array([log_likelihood])}


def products(question: Question) -> Answer:
    """The product of each pair of columns, after dividing them by the request's units."""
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
    before = sample.family.evaluate(here).log_likelihood
    gains = np.array([at.log_likelihood - before for at in along])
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


def _check_units(sample: Sample, columns: Ints, means: Floats, spreads: Floats) -> None:
    """Refuse a column whose squares would overflow in a secure sum, or round to zero.

    The means are always asked for before the squares, so this is the one check.
    """
    unfit = columns[_out_of_range(means, spreads)]
    if len(unfit):
        raise _unfit_units(f'column "{sample.schema.feature(int(unfit[0])).column}"')
    if sample.family.cases is None:  # the other families' sums hold no value of the target
        _, mean, spread = centered(sample.family.y[:, None], center=True)
        if _out_of_range(mean, spread).any():
            raise _unfit_units(f'the target "{sample.view.target}"')


def _out_of_range(means: Floats, spreads: Floats) -> Mask:
    sizes = np.where(spreads > 0, spreads, np.abs(means))
    return (sizes > MOST_SPREAD) | ((sizes > 0) & (sizes < LEAST_SPREAD))


def _unfit_units(what: str) -> InputError:
    return InputError(
        f"{what}: its values are too large or too small for a secure sum. Bring it to units in "
        f"which its spread lies between {LEAST_SPREAD:g} and {MOST_SPREAD:g} at every site, or "
        "leave out --secure."
    )
