"""The estimator of the logistic family."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import expit
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags

from sparsevote.common.arrays import Floats
from sparsevote.estimator.base import EstimatorWithIntercepts
from sparsevote.runners.targets import Labels
from sparsevote.worker.tables import Table


class SparseVoteClassifier(ClassifierMixin, EstimatorWithIntercepts):  # type: ignore[misc]
    """Sparse logistic regression by the votes of sites, for a y of two classes.

    It has the parameters of `SparseVoteRegressor` but for `sigma`, and the same attributes. With
    `sites`, each method gives a row the intercept of its own site.

    Attributes
    ----------
    classes_ : array of shape (2,)
        The two values of y, sorted. The second is the case.
    coef_ : array of shape (n_features_in_,)
        Log odds ratios, in the order of X's columns.
    """

    __metadata_request__predict_proba: ClassVar = {"sites": True}
    __metadata_request__decision_function: ClassVar = {"sites": True}

    def decision_function(self, X: Any, sites: Any = None) -> Any:
        """The log odds that each row is a case."""
        return self._predict(X, sites)

    def predict_proba(self, X: Any, sites: Any = None) -> Any:
        """The probabilities of the two classes, in the order of `classes_`."""
        return self._predict(X, sites, _probabilities)

    def predict(self, X: Any, sites: Any = None) -> Any:
        """The likelier class of each row."""
        return self._predict(X, sites, self._likelier_class)

    def score(self, X: Any, y: Any, sample_weight: Any = None, sites: Any = None) -> float:
        """The share of rows that `predict(X, sites)` gets right."""
        predicted = np.asarray(self.predict(X, sites))
        return float(accuracy_score(np.asarray(y), predicted, sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _target(self, y: Any, columns: Table) -> Labels:
        labels = Labels.of(y, columns)
        self.classes_ = labels.classes
        return labels

    def _likelier_class(self, log_odds: Floats) -> Any:
        return self.classes_[(log_odds > 0).astype(int)]


def _probabilities(log_odds: Floats) -> Floats:
    return np.column_stack([expit(-log_odds), expit(log_odds)])
