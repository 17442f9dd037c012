"""The ledger, added up for the report by site and round."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sparsevote.common.ledger import Entry
from sparsevote.common.result import Result
from sparsevote.report.traffic import Traffic, round_label


@dataclass(frozen=True)
class Uploads:
    traffic: Traffic
    rounds: dict[int, str]  # their labels; empty without a ledger
    by_site: dict[str, dict[int, int]]  # bytes up in each round

    @classmethod
    def of(cls, result: Result, ledger: Sequence[Entry]) -> "Uploads":
        traffic = Traffic.of(result, ledger)
        up: Counter[tuple[str, int]] = Counter()
        for entry in ledger:
            if entry.direction == "up":
                up[entry.site, entry.round] += entry.bytes
        return cls(
            traffic,
            {number: round_label(number, result) for number in traffic.up},
            {
                site.name: {number: up[site.name, number] for number in traffic.up}
                for site in result.sites
            },
        )
