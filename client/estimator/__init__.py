"""The scikit-learn estimators: the whole protocol in one process, or on a Dask cluster.

There is one for each family, and base.py has what they share. Stored pickles name
`sparsevote.estimator.SparseVoteRegressor`, so that name must stay.
"""

from sparsevote.estimator.classifier import SparseVoteClassifier
from sparsevote.estimator.cox import SparseVoteCox
from sparsevote.estimator.regressor import SparseVoteRegressor

__all__ = ["SparseVoteClassifier", "SparseVoteCox", "SparseVoteRegressor"]
