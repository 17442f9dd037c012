"""The ledger's totals."""

from collections import Counter
from collections.abc import Iterable

from msgspec.structs import replace

from sparsevote.common.ledger import Entry
from sparsevote.common.result import Result


def with_totals(result: Result, ledger: Iterable[Entry]) -> Result:
    totals: Counter[tuple[str, str]] = Counter()
    for entry in ledger:
        totals[entry.site, entry.direction] += entry.bytes
    sites = [
        replace(site, bytes_up=totals[site.name, "up"], bytes_down=totals[site.name, "down"])
        for site in result.sites
    ]
    return replace(result, sites=sites)
