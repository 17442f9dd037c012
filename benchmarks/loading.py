"""Time the loading of wide CSV files beside pandas, pyarrow and numpy.

    python benchmarks/loading.py [--rows 500] [--columns 50000] [--repeats 3]

Each reader turns the same file into a float64 matrix, in a fresh process, with imports left out of
the time. sparsevote's time includes `prepare`, which types the columns and checks every cell.
"""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv

from sparsevote.worker.tables import prepare, read_table


def with_sparsevote(path):
    return prepare(read_table(path), target="y")


def with_pandas(path):
    return pd.read_csv(path).to_numpy(np.float64)


def with_pyarrow(path):
    # With the default block of 1 MB, a wide file is several times slower.
    table = pyarrow.csv.read_csv(path, pyarrow.csv.ReadOptions(block_size=2**27))
    return np.array([column.to_numpy() for column in table.columns], dtype=np.float64).T


def with_numpy(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


PEERS = {"pandas": with_pandas, "pyarrow": with_pyarrow, "numpy": with_numpy}
CELLS = {
    "decimals": lambda rng, n: map("{:.6f}".format, rng.standard_normal(n).tolist()),
    "genotypes": lambda rng, n: map(str, rng.integers(3, size=n).tolist()),
}


def write(path, n_rows, n_columns, cells):
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        print("y", *(f"x{index}" for index in range(1, n_columns)), sep=",", file=file)
        for _ in range(n_rows):
            print(",".join(cells(rng, n_columns)), file=file)


def timed(reader, path, warm_up):
    reader(warm_up)
    start = time.perf_counter()
    reader(path)
    return time.perf_counter() - start


def best_time(reader, path, warm_up, repeats):
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        return min(pool.submit(timed, reader, path, warm_up).result() for _ in range(repeats))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--columns", type=int, default=50_000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()

    print(f"| cells | sparsevote | {' | '.join(PEERS)} | ÷ fastest peer | ÷ a tenth as wide |")
    print("|---" * (len(PEERS) + 4) + "|")
    with tempfile.TemporaryDirectory() as folder:
        wide, narrow, tiny = (Path(folder, name) for name in ("wide", "narrow", "tiny"))
        for kind, cells in CELLS.items():
            write(wide, args.rows, args.columns, cells)
            write(narrow, args.rows, args.columns // 10, cells)
            write(tiny, 5, 5, cells)
            ours = best_time(with_sparsevote, wide, tiny, args.repeats)
            tenth = best_time(with_sparsevote, narrow, tiny, args.repeats)
            peers = [best_time(reader, wide, tiny, args.repeats) for reader in PEERS.values()]
            times = " | ".join(f"{seconds:.2f} s" for seconds in (ours, *peers))
            ratios = f"{ours / min(peers):.2f} | {ours / tenth:.1f}"
            print(f"| {kind} | {times} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
