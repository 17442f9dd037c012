"""Axes: from a value to its place, in percent of a chart's length."""

import math
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class LinearAxis:
    low: float
    high: float

    @classmethod
    def spanning(cls, values: Iterable[float]) -> "LinearAxis":
        """Zero is always on the axis."""
        ends = [0.0, *values]
        return cls(min(ends), max(ends)) if any(ends) else cls(0.0, 1.0)

    def place(self, value: float) -> float:
        """A value beyond an end is put on that end."""
        return round(100 * min(max((value - self.low) / (self.high - self.low), 0), 1), 2)

    def ticks(self, finest: float = 0.0) -> list[float]:
        """At most six round values, `finest` or more apart."""
        least = max((self.high - self.low) / 5, finest)
        unit = 10.0 ** math.floor(math.log10(least))
        step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= least)
        first, last = math.ceil(self.low / step), math.floor(self.high / step)
        return [step * count for count in range(first, last + 1)]


@dataclass(frozen=True)
class SignedLogAxis:
    """Zero in the middle, and the powers of ten from `low` to `high` on either side of it."""

    low: int
    high: int

    @classmethod
    def spanning(cls, values: Iterable[float]) -> "SignedLogAxis":
        powers = [math.log10(abs(value)) for value in values if value]
        return cls(math.floor(min(powers)) - 1, math.ceil(max(powers)))

    def place(self, value: float) -> float:
        reach = (math.log10(abs(value)) - self.low) / (self.high - self.low) if value else 0
        return round(50 + math.copysign(50 * reach, value), 2)

    def ticks(self) -> list[float]:
        middle, end = 10.0 ** ((self.low + self.high + 1) // 2), 10.0 ** min(self.high, 308)
        return [-end, -middle, 0.0, middle, end]
