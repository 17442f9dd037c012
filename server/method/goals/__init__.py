"""The goals of the `auto` scheme, one a file. A goal says what to ask for, and what to keep.

They may import the steps in `method`, and `statistics` and `planning`, but no scheme.
"""

from sparsevote.server.method.goals.goal import Goal
from sparsevote.server.method.goals.predict import Predict
from sparsevote.server.method.goals.support import Support

GOALS: dict[str, type[Goal]] = {"support": Support, "predict": Predict}
