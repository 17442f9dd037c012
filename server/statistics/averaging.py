"""The paper's refit: the sites' own estimates, averaged by row count."""

from collections.abc import Mapping, Sequence

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.wire.refits import Estimates
from sparsevote.server.statistics.fit import Fit, SiteFigures, stack_means

NO_ESTIMATE = (
    "Left out {names}: shortlisted, but constant or a combination of other shortlisted columns. "
    "Those others carry the joint effect."
)
_ENTANGLED = "The coefficient of {names} includes the effect of a twin column."
_UNSETTLED = (
    "Left out {names}, on which the test and the averaged estimate disagree, as happens among "
    "correlated columns. The model may lack their effect: --refit pooled can settle it."
)
_CONFIRMING_T = 2.5
_TAIL = 1e-4  # where a small site's t is matched to a z


def average(
    shortlist: Ints,
    replies: Mapping[str, Estimates],
    z_threshold: float | None = None,
    without: Sequence[int] = (),
) -> Fit:
    """Average the estimates. With a threshold, keep only the columns whose pooled z passes it.

    The features in `without` are not kept either. A kept value is still the column's effect with
    the whole shortlist held fixed.
    """
    sites = list(replies.values())
    rows = np.array([site.rows for site in sites], float)
    values = np.array([site.values for site in sites])
    std_errors = np.array([site.std_errors for site in sites])
    estimated = np.isfinite(std_errors)
    # Where two columns are twins at one site only, the other sites can tell them apart.
    clean = estimated & ~np.array([site.entangled for site in sites])
    usable = np.where(clean.any(axis=0), clean, estimated)

    weights = rows[:, None] * usable
    weights /= np.maximum(weights.sum(axis=0), 1)
    mean = (weights * values).sum(axis=0)
    error = np.hypot.reduce(weights * np.where(usable, std_errors, 0), axis=0)
    t = mean / np.where(error > 0, error, np.inf)

    keep = usable.any(axis=0)
    remarks = {NO_ESTIMATE: shortlist[~keep]}
    if z_threshold is not None:
        weights = np.sqrt(rows)[:, None] * estimated
        z = (weights * [site.z for site in sites]).sum(axis=0)
        z /= np.maximum(np.linalg.norm(weights, axis=0), 1)
        # Debiasing leaves a little of a neighbour's effect in z, and over many sites that adds up.
        # Least squares has no such bias, so it must agree.
        keep = (np.abs(z) > z_threshold) & (t * np.sign(z) > _CONFIRMING_T)
        remarks = {
            _ENTANGLED: shortlist[keep & ~clean.any(axis=0)],
            _UNSETTLED: shortlist[~keep & (np.maximum(np.abs(z), np.abs(t)) > z_threshold + 1)],
        }
    chosen = np.flatnonzero(keep & ~np.isin(shortlist, without))
    doubt = _small_sample_factor(rows - estimated.sum(axis=1) - 1)
    site_std_errors = np.where(usable, std_errors * doubt[:, None], np.inf)
    return Fit(
        features=shortlist[chosen],
        values=mean[chosen],
        std_errors=error[chosen],
        strength=np.abs(t[chosen]),
        by_site=SiteFigures.of(
            {name: site.rows for name, site in replies.items()},
            mean[chosen],
            values[:, chosen],
            site_std_errors[:, chosen],
            stack_means([site.means for site in sites], rows, chosen),
        ),
        remarks=remarks,
    )


def _small_sample_factor(freedom: Floats) -> Floats:
    """A standard error from few rows is often far too small, which would pass for disagreement."""
    from scipy.special import ndtri, stdtrit

    return np.asarray(stdtrit(np.maximum(freedom, 1), _TAIL) / ndtri(_TAIL))
