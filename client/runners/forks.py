"""Sharing out the sites among forks of the process that has read their rows.

Most of a small site's work holds Python's lock, so threads cannot share it out. A fork starts with
the table and the libraries already in memory.
"""

import gc
import multiprocessing
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from multiprocessing.connection import wait
from typing import Any


def balanced(rows: Mapping[str, int], count: int) -> list[list[str]]:
    """At most `count` groups of sites, with about as many rows in each."""
    groups: list[list[str]] = [[] for _ in range(min(count, len(rows)))]
    totals = [0] * len(groups)
    for site in sorted(rows, key=rows.__getitem__, reverse=True):
        lightest = totals.index(min(totals))
        groups[lightest].append(site)
        totals[lightest] += max(rows[site], 1)
    return groups


def run_in_forks(serve: Callable[[list[str]], None], groups: Sequence[list[str]]) -> int:
    """Serve each group in a fork, until one of them ends. Returns its exit code.

    This process must not have used gRPC yet.
    """
    gc.freeze()  # a collection would write to every object, and so copy the shared memory
    context: Any = multiprocessing.get_context("fork")
    forks = [
        context.Process(target=_serve_for_parent, args=(serve, group), daemon=True)
        for group in groups
    ]
    for fork in forks:
        fork.start()
    ended = wait([fork.sentinel for fork in forks])
    first = next(fork for fork in forks if fork.sentinel in ended)
    first.join()
    return int(first.exitcode or 0)


def stop_forks() -> None:
    forks = multiprocessing.active_children()
    for fork in forks:
        fork.kill()
    for fork in forks:
        fork.join()


def _serve_for_parent(serve: Callable[[list[str]], None], group: list[str]) -> None:
    """A parent that is killed cannot stop its forks, so each watches for that."""

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    serve(group)
