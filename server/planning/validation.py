"""The bytes that `--holdout` keeps back from a budget, for scoring the model at the end."""

from sparsevote.common.families import FAMILIES
from sparsevote.common.settings import Settings
from sparsevote.common.wire import sizes
from sparsevote.common.wire.scoring import scoring_layout
from sparsevote.common.wire.sums import masked_length, plain_length

_NEWTON_STEPS = 5  # for the calibration slope; nearly always enough


def validation_bytes(settings: Settings) -> int:
    """The most that a site sends to score a model on its held-out rows."""
    if settings.holdout is None:
        return 0
    steps = 1 if FAMILIES[settings.family].is_least_squares else _NEWTON_STEPS
    once = sum(_reply_bytes(settings, name) for name in ("scorable", "spread", "scores"))
    return once + steps * _reply_bytes(settings, "recalibration") + bins_bytes(settings)


def bins_bytes(settings: Settings) -> int:
    """The bytes kept back for histograms of the predictions.

    One set of bins gives a plot, and an AUC needs two. More are asked for if there is room.
    """
    family = FAMILIES[settings.family]
    if family.has_event:
        return 0
    return (1 if family.is_least_squares else 2) * _reply_bytes(settings, "bins")


def _reply_bytes(settings: Settings, question: str) -> int:
    length = masked_length if settings.secure else plain_length
    return sizes.sums_bytes(length(scoring_layout(question)))
