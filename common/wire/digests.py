"""Telling from sums alone whether two sites hold the same number, here a digest of their rows.

Each of m sites sends the powers 0 to 2m − 2 of its digest, modulo a prime. Let H[i, j] be the sum
of the powers i + j. Its determinant is the product of the squared differences between the digests,
so it is zero exactly when two of them are equal. The sums do not say which site has which digest.
"""

import numpy as np

from sparsevote.common.arrays import Floats

PRIME = 2**31 - 1
MOST_SITES = 256
LEAST_DISTINCT_ROWS = 10  # a site with fewer could equal another by chance, and sends zeros


def n_powers(n_sites: int) -> int:
    return 2 * n_sites - 1


def powers(digest: int, n_sites: int) -> Floats:
    return np.array([pow(digest, power, PRIME) for power in range(n_powers(n_sites))], float)


def any_equal(sums: Floats) -> bool:
    """Whether two of the digests behind these sums are equal, by Gaussian elimination on H."""
    totals = np.rint(np.mod(sums, PRIME)).astype(np.int64)
    size = min(int(totals[0]), (len(totals) + 1) // 2)
    matrix = totals[np.add.outer(np.arange(size), np.arange(size))]
    while len(matrix):
        if not matrix[:, 0].any():
            return True
        pivot = int(np.argmax(matrix[:, 0]))
        row, rest = matrix[pivot], np.delete(matrix, pivot, axis=0)
        matrix = (rest[:, 1:] * row[0] - np.outer(rest[:, 0], row[1:])) % PRIME
    return False
