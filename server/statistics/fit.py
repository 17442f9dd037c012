"""What round 2 yields, however it was reached."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.wire.refits import Means


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A model on k features, from M sites, in the user's units."""

    features: Ints  # (k,), ascending
    values: Floats  # (k,)
    std_errors: Floats | None  # (k,); None where they would not be valid
    strength: Floats  # (k,), free of units; it orders the result
    freedom: float = np.inf  # of the standard errors
    r_squared: float | None = None
    rows: Mapping[str, int]  # by site, in the order of the arrays below
    site_values: Floats  # (M, k)
    site_std_errors: Floats  # (M, k), infinite where a site has no estimate
    site_means: Floats | None  # (M, k + 1), y last
    near_twins: Mapping[int, list[int]] = field(default_factory=dict)
    # Warnings about features, whose names the center learns last: text with a {names} slot.
    remarks: Mapping[str, Ints] = field(default_factory=dict)

    @property
    def strongest_first(self) -> Ints:
        return np.argsort(-self.strength.round(6), kind="stable")


def stack_means(means: list[Means | None], rows: Floats, chosen: Ints) -> Floats | None:
    """The sites' means of the chosen columns and y. A site with no value takes the others'."""
    present = [site for site in means if site is not None]
    if not present:
        return None
    values = np.array([site.values[np.append(chosen, -1)] for site in present])
    absent = np.array([np.append(site.absent[chosen], False) for site in present])
    weights = np.where(absent, 0, rows[:, None])
    overall = (weights / np.maximum(weights.sum(axis=0), 1) * values).sum(axis=0)
    return np.where(absent, overall, values)
