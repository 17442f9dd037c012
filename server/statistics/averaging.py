"""The paper's refit: the sites' own estimates, averaged by row count."""

from collections.abc import Mapping, Sequence

import numpy as np

from sparsevote.common.arrays import Floats, Ints, Mask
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
_NO_ROOM = (
    "Left out {names}, which passed the test but is a combination of weaker shortlisted columns, "
    "as a category's last level is. The model may lack its effect: raise --budget, or use "
    "--refit pooled."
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
        z = _pooled_z(sites)
        # Debiasing leaves a little of a neighbour's effect in z, and over many sites that adds up.
        # Least squares has no such bias, so it must agree.
        keep = (np.abs(z) > z_threshold) & (t * np.sign(z) > _CONFIRMING_T)
        is_strong = np.maximum(np.abs(z), np.abs(t)) > z_threshold + 1
        remarks = {
            _ENTANGLED: shortlist[keep & ~clean.any(axis=0)],
            _NO_ROOM: shortlist[_crowded_out(sites, z_threshold)],
            _UNSETTLED: shortlist[~keep & is_strong & usable.any(axis=0)],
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


def in_the_way(replies: Mapping[str, Estimates], z_threshold: float) -> Mask:
    """The weak columns that must leave the shortlist before a strong one can have an estimate.

    A category's indicators add up to one, so least squares gives the last level no estimate, and
    measures the others from it. If that level is the one that matters, its effect would be lost.
    """
    sites = list(replies.values())
    return _weak_and_entangled(sites, z_threshold) & _crowded_out(sites, z_threshold).any()


def _crowded_out(sites: Sequence[Estimates], z_threshold: float) -> Mask:
    """The strong columns with no estimate at any site, if weak ones may be the reason."""
    estimated = np.isfinite([site.std_errors for site in sites]).any(axis=0)
    lost = ~estimated & (np.abs(_pooled_z(sites)) > z_threshold)
    return np.asarray(lost & _weak_and_entangled(sites, z_threshold).any())


def _weak_and_entangled(sites: Sequence[Estimates], z_threshold: float) -> Mask:
    entangled = np.array([site.entangled for site in sites])
    clean = np.isfinite([site.std_errors for site in sites]) & ~entangled
    is_weak = np.abs(_pooled_z(sites)) <= z_threshold
    return np.asarray(entangled.any(axis=0) & ~clean.any(axis=0) & is_weak)


def _pooled_z(sites: Sequence[Estimates]) -> Floats:
    """The debiased z-scores, pooled over the sites with an estimate, or over all if none has."""
    estimated = np.isfinite([site.std_errors for site in sites])
    weights = np.sqrt([[site.rows] for site in sites]) * (estimated | ~estimated.any(axis=0))
    z = (weights * [site.z for site in sites]).sum(axis=0)
    return np.asarray(z / np.linalg.norm(weights, axis=0))


def _small_sample_factor(freedom: Floats) -> Floats:
    """By how much to widen each site's standard errors before the sites are compared.

    A standard error from few rows is often far too small, which would pass for disagreement.
    """
    from scipy.special import ndtri, stdtrit

    return np.asarray(stdtrit(np.maximum(freedom, 1), _TAIL) / ndtri(_TAIL))
