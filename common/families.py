"""The families of models, as far as the center and the analyst must know them.

The formulas are at the sites: each name here has a file in worker/families/.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class FamilyTraits:
    """What sets one family of models apart, besides its formulas."""

    title: str  # the model's name in a sentence
    # Its log-likelihood is a quadratic with an unknown noise level, so one exchange fits it.
    is_least_squares: bool = False
    has_intercept: bool = True
    has_event: bool = False  # whether a second column completes the outcome
    cases: str | None = None  # what to call the rows that `--positive` marks
    ratio: str | None = None  # what to call the exponential of a coefficient
    link: Literal["identity", "logit"] = "identity"  # from a prediction to the linear predictor


FAMILIES = {
    "linear": FamilyTraits(title="linear regression", is_least_squares=True),
    "logistic": FamilyTraits(
        title="logistic regression", cases="cases", ratio="odds ratio", link="logit"
    ),
    "cox": FamilyTraits(
        title="Cox proportional hazards regression",
        has_intercept=False,
        has_event=True,
        cases="events",
        ratio="hazard ratio",
    ),
}
