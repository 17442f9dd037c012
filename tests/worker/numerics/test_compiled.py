import os
import subprocess
import sys
import tempfile

import pytest

from sparsevote.worker.numerics import compiled, kernels, parsing, warm_up

COUNT_COMPILATIONS = """
import sys
from pathlib import Path
from sparsevote.worker.numerics import compiled, kernels
import numpy as np

compiled._folders = lambda: [Path(sys.argv[1])]
kernels.correlate(np.ones((1, 1)), np.ones(1), np.ones(1))
print(len(kernels.correlate.stats.cache_misses), {"sklearn", "scipy.stats"} & set(sys.modules))
"""

COMPILE_IN_THREADS = """
from concurrent.futures import ThreadPoolExecutor
from sparsevote.worker.numerics import compiled
import numpy as np

compiled._folders = list
width = compiled.kernel(lambda matrix: matrix.shape[1])
with ThreadPoolExecutor(4) as pool:
    print(*pool.map(width, [np.ones((1, 3))] * 4))
"""


def double(x):
    return 2 * x


def compiles(monkeypatch, folders, writable):
    """Whether a new process would have to compile, given these folders."""
    monkeypatch.setattr(compiled, "_folders", lambda: folders)
    monkeypatch.setattr(compiled, "_writable_folder", lambda: writable)
    kernel = compiled.kernel(double)
    assert kernel(2) == 4
    return bool(kernel.stats.cache_misses)


def test_of_processes_that_start_together_one_compiles(tmp_path):
    command = [sys.executable, "-c", COUNT_COMPILATIONS, tmp_path]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    answers = sorted(process.communicate()[0].strip() for process in processes)
    assert answers == ["0 set()", "1 set()"]


def test_threads_may_all_be_the_first_to_need_a_kernel():
    printed = subprocess.check_output([sys.executable, "-c", COMPILE_IN_THREADS], text=True)
    assert printed.split() == ["3"] * 4


def test_a_filled_cache_is_used_where_nothing_is_writable(monkeypatch, tmp_path):
    assert compiles(monkeypatch, [tmp_path], None)
    assert compiles(monkeypatch, [tmp_path], tmp_path)
    assert not compiles(monkeypatch, [tmp_path / "absent", tmp_path], None)


def test_compiling_is_announced_and_loading_is_not(monkeypatch, tmp_path):
    announced = []
    with compiled.announcing(lambda: announced.append("compiling")):
        assert compiles(monkeypatch, [tmp_path], tmp_path)
        assert not compiles(monkeypatch, [tmp_path], tmp_path)
    assert compiles(monkeypatch, [], None)
    assert announced == ["compiling"]


def test_an_edit_to_the_sources_compiles_again(monkeypatch, tmp_path):
    assert compiles(monkeypatch, [tmp_path], tmp_path)
    monkeypatch.setattr(compiled, "_SOURCE_STAMP", "edited")
    assert compiles(monkeypatch, [tmp_path], tmp_path)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_replaced(monkeypatch, tmp_path, pattern):
    assert compiles(monkeypatch, [tmp_path], tmp_path)
    next(tmp_path.glob(pattern)).write_bytes(b"damaged")
    assert compiles(monkeypatch, [tmp_path], tmp_path)
    assert not compiles(monkeypatch, [tmp_path], tmp_path)


def test_with_no_install_or_home_to_write_to_a_private_folder_serves(monkeypatch, tmp_path):
    blocked = tmp_path / "file"
    blocked.touch()
    monkeypatch.setattr(compiled, "_HERE", blocked)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(blocked))
    private = tmp_path / f"sparsevote-{os.getuid()}"

    assert compiled._writable_folder.__wrapped__().is_relative_to(private)
    private.chmod(0o777)
    assert compiled._writable_folder.__wrapped__() is None


def test_warm_up_compiles_each_kernel_once_for_each_type_of_design():
    warm_up()
    counts = {
        name: len(value.signatures)
        for name, value in (vars(kernels) | vars(parsing)).items()
        if isinstance(value, compiled._Kernel)
    }
    for_each_type = dict.fromkeys(["correlate", "find_violators", "improve"], 2)
    assert counts == for_each_type | {"keep_nearest": 1, "_parse_cells": 1}


def test_a_kernel_releases_the_gil(monkeypatch):
    monkeypatch.setattr(compiled, "_folders", list)
    monkeypatch.setattr(compiled, "_writable_folder", lambda: None)
    kernel = compiled.kernel(double)
    kernel(2)
    assert "PyEval_SaveThread" in kernel.inspect_llvm(kernel.signatures[0])
