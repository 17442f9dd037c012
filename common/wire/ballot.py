"""A ballot, which lists the columns that a site votes for, and its Golomb–Rice code.

Votes are sorted by index and each is coded by its gap from the one before. First come the fixed
fields of all votes (low bits of the gap, sign, grade), then the high parts of all gaps in unary.
Keeping the two apart lets numpy decode a ballot without a loop.
"""

from dataclasses import dataclass

import numpy as np

from sparsevote.common.arrays import Ints
from sparsevote.common.errors import ProtocolError
from sparsevote.common.stubs import site_pb2 as pb

MAX_GRADES = 15  # more would let a ballot stand in for the dense vector


@dataclass(frozen=True)
class Ballot:
    indices: Ints  # ascending
    signs: Ints  # ±1; all +1 where signs do not travel
    grades: Ints  # how many of the request's thresholds each |z| exceeds


@dataclass(frozen=True)
class BallotCode:
    """What both ends must know to read a ballot."""

    n_features: int
    signs: bool = False
    n_grades: int = 0

    def encode(self, ballot: Ballot) -> bytes:
        count = len(ballot.indices)
        if count == 0:
            return b""
        low_bits = self._low_bits(count)
        gaps = np.diff(ballot.indices, prepend=-1) - 1
        fields = gaps & ((1 << low_bits) - 1)
        if self.signs:
            fields = fields << 1 | (ballot.signs < 0)
        fields = fields << self._grade_bits | ballot.grades
        fixed = fields[:, None] >> np.arange(self._field_bits(count))[::-1] & 1
        stops = np.cumsum((gaps >> low_bits) + 1)
        unary = np.zeros(stops[-1], np.int64)
        unary[stops - 1] = 1
        return np.packbits(np.concatenate([fixed.ravel(), unary])).tobytes()

    def decode(self, count: int, data: bytes) -> Ballot:
        """Read a ballot, and refuse any bytes that `encode` could not have written."""
        if count > self.n_features or len(data) > self.max_bytes(count):
            raise ProtocolError("the ballot is longer than its columns allow")
        if count == 0:
            return Ballot(*np.zeros((3, 0), np.int64))
        bits = np.unpackbits(np.frombuffer(data, np.uint8))
        field_bits = self._field_bits(count)
        unary = bits[count * field_bits :]
        stops = np.flatnonzero(unary)
        if len(stops) != count or len(unary) - stops[-1] > 8:
            raise ProtocolError("the ballot's bits do not match its count")
        fields = bits[: count * field_bits].reshape(count, field_bits) @ (
            1 << np.arange(field_bits)[::-1]
        )
        grades = fields & ((1 << self._grade_bits) - 1)
        fields >>= self._grade_bits
        signs = 1 - 2 * (fields & int(self.signs))
        gaps = (np.diff(stops, prepend=-1) - 1) << self._low_bits(count) | fields >> self.signs
        indices = np.cumsum(gaps + 1) - 1
        if indices[-1] >= self.n_features or grades.max() > self.n_grades:
            raise ProtocolError("the ballot holds a vote that is out of range")
        return Ballot(indices, signs, grades)

    def max_bytes(self, count: int) -> int:
        """The size of the longest ballot of `count` votes. It never falls as `count` grows."""
        if count == 0:
            return 0
        zeros = (self.n_features - count) >> self._low_bits(count)
        return (count * (self._field_bits(count) + 1) + zeros + 7) // 8

    @property
    def _grade_bits(self) -> int:
        return self.n_grades.bit_length()

    def _low_bits(self, count: int) -> int:
        return max(((self.n_features - count) // count).bit_length() - 1, 0)

    def _field_bits(self, count: int) -> int:
        return self._low_bits(count) + self.signs + self._grade_bits


def pack_indices(indices: Ints, n_features: int) -> pb.Indices | None:
    """An ascending set of indices. The empty set is None, so its field costs nothing."""
    if len(indices) == 0:
        return None
    ballot = Ballot(indices, np.ones_like(indices), np.zeros_like(indices))
    return pb.Indices(count=len(indices), bits=BallotCode(n_features).encode(ballot))


def unpack_indices(message: pb.Indices, n_features: int) -> Ints:
    return BallotCode(n_features).decode(message.count, message.bits).indices
