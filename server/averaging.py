"""The paper's refit: the sites' own estimates, averaged by row count."""

from collections.abc import Mapping

import numpy as np

from sparsevote.common.arrays import Ints
from sparsevote.common.refits import Estimates
from sparsevote.server.fusion import Fused, stack_means

NO_ESTIMATE = (
    "Left out {names}: shortlisted, but constant or a combination of other shortlisted columns. "
    "Those others carry the joint effect."
)


def average(shortlist: Ints, replies: Mapping[str, Estimates], z_threshold: float | None) -> Fused:
    """With a threshold, keep only the columns whose pooled debiased z passes it."""
    sites = list(replies.values())
    rows = np.array([site.rows for site in sites], float)
    values = np.array([site.values for site in sites])
    std_errors = np.array([site.std_errors for site in sites])
    estimated = np.isfinite(std_errors)
    # Where two columns are twins at one site only, the other sites can tell them apart.
    clean = estimated & ~np.array([site.entangled for site in sites])
    usable = np.where(clean.any(axis=0), clean, estimated)

    keep = usable.any(axis=0)
    remarks = {NO_ESTIMATE: shortlist[~keep]}
    if z_threshold is not None:
        z = np.array([site.z for site in sites])
        weights = np.sqrt(rows)[:, None] * estimated
        keep &= np.abs((weights * z).sum(axis=0)) > z_threshold * np.linalg.norm(weights, axis=0)
        remarks = {
            "The coefficient of {names} includes the effect of a twin column.": shortlist[
                keep & ~clean.any(axis=0)
            ]
        }
    chosen = np.flatnonzero(keep)
    usable = usable[:, chosen]
    weights = rows[:, None] * usable
    weights /= weights.sum(axis=0)
    mean = (weights * values[:, chosen]).sum(axis=0)
    error = np.hypot.reduce(weights * np.where(usable, std_errors[:, chosen], 0), axis=0)
    return Fused(
        features=shortlist[chosen],
        values=mean,
        std_errors=error,
        strength=np.abs(mean) / np.where(error > 0, error, np.inf),
        rows={name: site.rows for name, site in replies.items()},
        site_values=values[:, chosen],
        site_std_errors=np.where(usable, std_errors[:, chosen], np.inf),
        site_means=stack_means([site.means for site in sites], rows, chosen),
        remarks=remarks,
    )
