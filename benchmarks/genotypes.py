"""One site's memory and time on a PLINK set, from its files to a result, as the variants grow.

python benchmarks/genotypes.py --people 2000 --variants 25000 50000 100000
"""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from sparsevote.common.settings import make_settings
from sparsevote.runners.in_process import run_sites
from sparsevote.worker.disclosure.policy import Policy
from sparsevote.worker.site import Site
from sparsevote.worker.tables import read_table

CAUSAL = 5
MISSING_SHARE = 0.01
VARIANTS_A_WRITE = 1_000


def write_set(path: Path, people: int, variants: int) -> None:
    """Independent variants, of which the first few matter. `people` is a multiple of 4."""
    random = np.random.default_rng(0)
    y = random.standard_normal(people)
    with path.open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for first in range(0, variants, VARIANTS_A_WRITE):
            shares = random.uniform(0.05, 0.5, (min(VARIANTS_A_WRITE, variants - first), 1))
            counts = (random.random((2, len(shares), people)) < shares).sum(axis=0)
            if first == 0:
                y += 0.6 * counts[:CAUSAL].sum(axis=0)
            calls = np.array([0b11, 0b10, 0b00])[counts]
            calls[random.random(calls.shape) < MISSING_SHARE] = 0b01
            bed.write((calls.reshape(-1, 4) @ [1, 4, 16, 64]).astype(np.uint8).tobytes())
    path.with_suffix(".bim").write_text("".join(f"1 rs{j} 0 {j} G A\n" for j in range(variants)))
    path.with_suffix(".fam").write_text("".join(f"{i} {i} 0 0 0 {y[i]}\n" for i in range(people)))


def run_job(path: Path) -> tuple[float, int, int]:
    """CPU seconds, the process's peak bytes, and how many of the causal variants were found."""
    start = time.process_time()
    site = Site(read_table(path), Policy())  # with a worker's default guards
    result, _ = run_sites(make_settings({"target": "phenotype"}), {"site": site})
    seconds = time.process_time() - start
    found = {chosen.name for chosen in result.coefficients} & {f"rs{j}" for j in range(CAUSAL)}
    return seconds, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, len(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=2_000)
    parser.add_argument("--variants", type=int, nargs="+", default=[25_000, 50_000, 100_000])
    arguments = parser.parse_args()
    print("| variants | CPU | for each 1,000 | peak memory | ÷ one float32 copy | found |")
    print("|---|---|---|---|---|---|")
    for variants in arguments.variants:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "site.bed"
            write_set(path, arguments.people, variants)
            # A new process for each size, since a peak never comes down.
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                seconds, peak, found = process.submit(run_job, path).result()
        print(
            f"| {variants:,} | {seconds:.1f} s | {1_000 * seconds / variants:.2f} s "
            f"| {peak / 1e6:,.0f} MB | {peak / (4 * arguments.people * variants):.2f} "
            f"| {found} of {CAUSAL} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
