"""The goals of the `auto` scheme, one a file. A goal says what to ask for, and what to keep."""

from sparsevote.server.method.goals.goal import Goal
from sparsevote.server.method.goals.predict import Predict
from sparsevote.server.method.goals.support import Support

GOALS: dict[str, type[Goal]] = {"support": Support, "predict": Predict}
