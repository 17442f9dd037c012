"""Upper bounds on a whole reply's bytes. Plans rest on them, and replies are held to them."""

from sparsevote.common.wire.ballot import BallotCode
from sparsevote.common.wire.refits import BYTES_PER_VALUE, bytes_per_scale

_JOB_AND_STEP = 9
_NUMBER = 6  # a tagged uint32
_FLAG = 2


def ballot_bytes(code: BallotCode, votes: int) -> int:
    return _reply(_NUMBER + _field(code.max_bytes(votes)) + _FLAG)


def dense_bytes(n_features: int) -> int:
    return _reply(_field(4 * n_features) + _FLAG)


def estimates_bytes(size: int, *, z: bool, means: bool) -> int:
    arrays = _field(BYTES_PER_VALUE * size) + _field(2 * size) + z * _field(size)
    return _reply(_NUMBER + arrays + _subset(size) + means * _means(size))


def moments_bytes(size: int, bytes_per_entry: int, *, means: bool) -> int:
    factor = _field(bytes_per_entry * (size + 1) * (size + 2) // 2)
    return _reply(
        _NUMBER
        + factor
        + _field(bytes_per_scale(bytes_per_entry) * (size + 1))
        + means * _means(size)
    )


def _means(size: int) -> int:
    return _field(_field(8 * (size + 1)) + _subset(size))


def _subset(size: int) -> int:
    return _field(3 + _field(BallotCode(size).max_bytes(size)))


def _reply(body: int) -> int:
    return _JOB_AND_STEP + _field(body)


def _field(length: int) -> int:
    """A tag, the length as a varint, and the content."""
    return 1 + max((length.bit_length() + 6) // 7, 1) + length
