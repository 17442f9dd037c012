"""Whether bytes could have been drawn at random."""

import numpy as np
from scipy import stats

_LEVEL = 1e-9  # so low that masks made with fresh keys will not fail by chance


def looks_uniform(data):
    """Tests the balance of the bits, and if there are enough, the frequencies of the bytes."""
    values = np.frombuffer(data, np.uint8)
    bits = np.unpackbits(values)
    if stats.binomtest(int(bits.sum()), len(bits)).pvalue < _LEVEL:
        return False
    if len(values) < 10 * 256:
        return True
    return stats.chisquare(np.bincount(values, minlength=256)).pvalue > _LEVEL
