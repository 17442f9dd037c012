"""What every goal must say."""

from abc import abstractmethod
from dataclasses import dataclass

from sparsevote.common.arrays import Ints
from sparsevote.common.settings import Settings
from sparsevote.server.method.roster import Steps
from sparsevote.server.method.rounds import Rounds
from sparsevote.server.planning.sharing import Wishes
from sparsevote.server.statistics.fit import Fit
from sparsevote.server.statistics.pooling import Pool
from sparsevote.server.statistics.tally import Tally


@dataclass(frozen=True)
class Choice:
    """A model chosen from one shortlist."""

    fit: Fit
    cost: float  # the penalised misfit that the choice minimised; comparable across passes


class Goal(Wishes):
    """One job's goal. Its `Wishes` say how the bytes are spent."""

    makes_test: bool

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def nominate(self, rounds: Rounds, so_far: Fit | None) -> Steps[Tally]:
        """Round 1: have the sites vote on what the model so far leaves unexplained."""

    @abstractmethod
    def choose(self, rounds: Rounds, pool: Pool, among: Ints) -> Choice:
        """Round 2: choose a model among these positions in the shortlist."""

    @abstractmethod
    def why_empty(self, n_features: int) -> str:
        """What to say if no column is chosen."""
