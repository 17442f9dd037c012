"""Arrays of numbers in few bytes. Unpacking refuses a wrong length and anything not finite."""

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.errors import ProtocolError


def pack_floats(values: Floats, bytes_each: int) -> bytes:
    """Short floats: the leading `bytes_each` bytes of each big-endian float64, rounded.

    Unlike float32 they keep the whole range, so no unit is too small or too large.
    """
    bits = np.ascontiguousarray(values, np.float64).view(np.uint64)
    if bytes_each < 8:
        bits = bits + np.uint64(1 << (63 - 8 * bytes_each))
    return _leading_bytes(bits.astype(">u8").tobytes(), bytes_each)


def unpack_floats(data: bytes, count: int) -> Floats:
    """The inverse of `pack_floats`. The bytes of each number follow from the data's length."""
    bytes_each = len(data) // count if count else 8
    if not 2 <= bytes_each <= 8:
        raise ProtocolError("an array has the wrong length")
    bits = _leading_integers(data, count, bytes_each) << (64 - 8 * bytes_each)
    return unpack_array(bits.tobytes(), count, "f8")


def pack_fractions(values: Floats, bytes_each: int) -> bytes:
    """Values in [−1, 1] as big-endian signed integers of `bytes_each` bytes."""
    full = _full_scale(bytes_each)
    steps = np.clip(np.rint(values * full).astype(np.int64), -full, full)
    return _leading_bytes((steps << (64 - 8 * bytes_each)).astype(">i8").tobytes(), bytes_each)


def unpack_fractions(data: bytes, count: int, bytes_each: int) -> Floats:
    return _leading_integers(data, count, bytes_each) / _full_scale(bytes_each)


def fraction_step(bytes_each: int) -> float:
    return 1 / _full_scale(bytes_each)


def unpack_array(data: bytes, count: int, dtype: str) -> Floats:
    if len(data) != count * np.dtype(dtype).itemsize:
        raise ProtocolError("an array has the wrong length")
    values = np.frombuffer(data, dtype)
    if not np.isfinite(values).all():
        raise ProtocolError("it holds a number that is not finite")
    return values.astype(np.float64)


def _full_scale(bytes_each: int) -> int:
    return (1 << (8 * bytes_each - 1)) - 1


def _leading_bytes(words: bytes, bytes_each: int) -> bytes:
    return np.frombuffer(words, np.uint8).reshape(-1, 8)[:, :bytes_each].tobytes()


def _leading_integers(data: bytes, count: int, bytes_each: int) -> Ints:
    """Read the packed numbers as integers.

    It reads overlapping words and shifts out the bytes of the next number, which is faster than
    padding each one.
    """
    if len(data) != count * bytes_each:
        raise ProtocolError("an array has the wrong length")
    words = np.ndarray((count,), ">i8", data + bytes(8), strides=(bytes_each,))
    return words.astype(np.int64) >> (64 - 8 * bytes_each)
