"""Sparing Python's garbage collector the objects that libraries make as they load."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uncollected() -> Iterator[None]:
    """Never search for garbage among the objects that exist by the end of this block.

    Imports make many objects and little garbage. Searching them takes a tenth of a start, and as
    long again at the exit.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
