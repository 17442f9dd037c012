"""Upper bounds on the bytes of each kind of reply.

The center plans a budget with them, and refuses a reply that is longer.
"""

from sparsevote.common.limits import MAX_MESSAGE_BYTES
from sparsevote.common.wire.ballot import BallotCode
from sparsevote.common.wire.refits import BYTES_PER_VALUE, bytes_per_scale

_JOB_AND_STEP = 9
_NUMBER = 6  # a tagged uint32
_FLAG = 2
_FLOAT = 5
_DOUBLE = 9
_LONG_TAG = 1  # the further byte of a field number above 15

INTERCEPT_BYTES = _JOB_AND_STEP + 3 + _DOUBLE
PEERS_BYTES = _JOB_AND_STEP + 3 + _FLAG
MOST_SUMS_BYTES = MAX_MESSAGE_BYTES // 2
KEY_BYTES = 900  # a key, a signature, and a certificate with the longest name


def ballot_bytes(code: BallotCode, votes: int) -> int:
    return _reply(_NUMBER + _field(code.max_bytes(votes)) + _FLAG)


def dense_bytes(n_features: int) -> int:
    return _reply(_field(4 * n_features) + _FLAG)


def estimates_bytes(size: int, *, z: bool, means: bool) -> int:
    body = _NUMBER + _field(BYTES_PER_VALUE * size) + _field(2 * size) + _subset(size)
    if z:
        body += _field(size)
    if means:
        body += _means(size)
    return _reply(body)


def moments_bytes(size: int, bytes_per_entry: int, *, means: bool, likelihood: bool = False) -> int:
    body = _NUMBER + _field(bytes_per_entry * (size + 1) * (size + 2) // 2)
    body += _field(bytes_per_scale(bytes_per_entry) * (size + 1))
    if means:
        body += _means(size)
    if likelihood:
        body += _DOUBLE + _FLOAT
    return _reply(body)


def means_bytes(size: int) -> int:
    return _LONG_TAG + _JOB_AND_STEP + _means(size)


def sums_bytes(length: int) -> int:
    return _LONG_TAG + _reply(_field(length))


def _means(size: int) -> int:
    return _field(_field(8 * (size + 1)) + _subset(size))


def _subset(size: int) -> int:
    """The most bytes of a field that lists some of `size` columns."""
    return _field(3 + _field(BallotCode(size).max_bytes(size)))


def _reply(body: int) -> int:
    return _JOB_AND_STEP + _field(body)


def _field(length: int) -> int:
    """The bytes of a protobuf field: a tag, the length as a varint, and the content."""
    return 1 + max((length.bit_length() + 6) // 7, 1) + length
