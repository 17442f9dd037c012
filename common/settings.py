"""What an analyst can ask of a job."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, Literal

import msgspec

from sparsevote.common.errors import InputError
from sparsevote.common.limits import MAX_FEATURES, MAX_PASSES, MAX_SHORTLIST, MAX_SITES

# Each name has a file in server/method/schemes/.
Scheme = Literal["auto", "thresh-thresh", "thresh-topk", "topl-topk", "majority", "dense"]
Goal = Literal["support", "predict"]
Refit = Literal["average", "pooled"]
Missing = Literal["mean", "drop", "error"]
ColumnRule = Literal["all", "common"]
Penalty = Literal["scaled", "cv", "paper"] | float
NodewisePenalty = Literal["scaled", "paper"] | float

_MOST = {
    "budget": 2**40,
    "k": MAX_SHORTLIST,
    "min_sites": MAX_SITES,
    "passes": MAX_PASSES,
    "shortlist": MAX_SHORTLIST,
    "top": MAX_FEATURES,
}
_POSITIVE = (*_MOST, "sigma", "timeout", "penalty", "nodewise_penalty")


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A job's settings; None leaves the choice to the center. Each is a flag of `fit`."""

    target: str
    drop: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    missing: Missing = "mean"
    columns: ColumnRule = "all"

    scheme: Scheme = "auto"
    goal: Goal = "support"
    alpha: float = 0.05
    budget: int | None = None
    passes: int = 1
    shortlist: int | None = None
    k: int | None = None
    top: int | None = None
    tau: float | None = None
    vote_threshold: float | None = None
    signs: bool = False
    refit: Refit | None = None

    sigma: float | None = None
    penalty: Penalty = "scaled"
    nodewise_penalty: NodewisePenalty = "scaled"
    standardize: bool = True
    intercept: bool = True
    screen: bool = True

    timeout: float | None = None
    min_sites: int | None = None

    def as_dict(self) -> dict[str, Any]:
        return dict(msgspec.json.decode(msgspec.json.encode(self)))


def make_settings(values: Mapping[str, Any]) -> Settings:
    """Check values that come from a user or from the wire."""
    try:
        settings = msgspec.convert({key: _plain(value) for key, value in values.items()}, Settings)
    except msgspec.ValidationError as error:
        cause = str(error).replace("`$.", "`")
        raise InputError(
            f"A setting is not valid: {cause}. `sparsevote fit --help` lists the choices."
        ) from None
    _check_ranges(settings)
    return settings


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _plain(value: Any) -> Any:
    """Parameter grids hold numpy scalars, which msgspec does not take."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.item() if hasattr(value, "item") and not getattr(value, "ndim", 0) else value


def _check_ranges(settings: Settings) -> None:
    for name in ("tau", "vote_threshold"):
        value = getattr(settings, name)
        if value is not None and not 0 <= value < math.inf:
            raise InputError(f"{flag(name)} is {value:g}. Give a finite number, zero or more.")
    for name in _POSITIVE:
        value = getattr(settings, name)
        if isinstance(value, numbers.Real) and not 0 < float(value) < math.inf:
            raise InputError(f"{flag(name)} is {value:g}. Give a finite number above zero.")
    for name, most in _MOST.items():
        if (getattr(settings, name) or 0) > most:
            raise InputError(f"{flag(name)} is above its limit. Give at most {most:,}.")
    if not 0 < settings.alpha < 1:
        raise InputError(f"--alpha is {settings.alpha:g}. Give a level between 0 and 1, as 0.05.")
    if not settings.target.strip():
        raise InputError("--target is empty. Name the column to explain.")
