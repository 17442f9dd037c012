"""Compiling the kernels once for each install, whichever process gets there first.

numba's own cache lets processes that start together all compile, ignores a filled cache that is
read-only, fails where nothing is writable, and misses an edit to a subroutine in another file.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

from sparsevote.common.logs import log

F = TypeVar("F", bound=Callable[..., Any])

_HERE = Path(__file__).parent
_SOURCES = ("compiled.py", "active_set.py", "kernels.py", "parsing.py")
_SOURCE_STAMP = hashlib.sha256(b"".join((_HERE / f).read_bytes() for f in _SOURCES)).hexdigest()
# Sums may be reordered, so that they vectorise. Infinities keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Compiled code can make no array. That spares it numba's runtime and the counting of
    # references, which are slow to compile, to load and to run.
    "_nrt": False,
}
_listeners: list[Callable[[], None]] = []


def subroutine(function: F) -> F:
    """Compile a function that only compiled code calls."""
    options = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(F, _Subroutine(function, targetoptions=options))


def kernel(function: F) -> F:
    """Compile, on first use, a function that Python calls. It releases the GIL."""
    options = _OPTIONS | {"nogil": True}
    return cast(F, _Kernel(function, targetoptions=options))


@contextmanager
def announcing(before_compiling: Callable[[], None]) -> Iterator[None]:
    """Call `before_compiling` for each kernel that is about to be compiled within this block."""
    _listeners.append(before_compiling)
    try:
        yield
    finally:
        _listeners.remove(before_compiling)


class _Subroutine(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Take a constant argument as any other, or numba would compile a copy for each."""
        return super().get_call_template(tuple(map(unliteral, args)), kws)


class _Kernel(CPUDispatcher):
    def compile(self, sig: Any) -> Any:
        self._cache = caches = _Caches(self.py_func)
        with global_compiler_lock:
            if caches.load_overload(sig, self.targetctx):
                return super().compile(sig)
        log.info("Compiling the solver's %s. This is done once.", self.py_func.__name__)
        for listener in _listeners:
            listener()
        with global_compiler_lock:  # or another thread could compile with half of numba loaded
            self.targetctx.refresh()  # slow, and no reason to keep other processes waiting
        with ExitStack() as stack:
            if folder := _writable_folder():
                with suppress(OSError, NotImplementedError):  # a file system without locks
                    stack.enter_context(FileLock(folder / "kernels.lock"))
            return super().compile(sig)  # looks in the cache again, now that the lock is ours


class _Caches(NullCache):
    """Loads from the first folder that has the code, and saves to the first that is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._loaded: Any = None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba's own method first imports its whole compiler, which running does not need."""
        for folder in _folders():
            if self._loaded is None:
                with suppress(Exception):  # a damaged or unreadable file is only a miss
                    store = _cache_in(folder, self._function)
                    self._loaded = store._load_overload(sig, target_context)
        return self._loaded

    def save_overload(self, sig: Any, code: Any) -> None:
        if folder := _writable_folder():
            store = _cache_in(folder, self._function)
            with suppress(OSError):  # a full disk costs the next process time, and nothing else
                try:
                    store.save_overload(sig, code)
                except Exception:  # a damaged index: start it afresh
                    store.flush()
                    store.save_overload(sig, code)


def _cache_in(folder: Path, function: Callable[..., Any]) -> Any:
    """numba's cache of a function, kept in a folder of our choice."""

    class Locator:
        @classmethod
        def from_function(cls, *_: object) -> "Locator":
            return cls()

        def get_cache_path(self) -> str:
            return str(folder)

        def ensure_cache_path(self) -> None:
            folder.mkdir(parents=True, exist_ok=True)

        def get_source_stamp(self) -> str:
            return _SOURCE_STAMP

        def get_disambiguator(self) -> str:
            return str(numba.__version__)

    class Files(CompileResultCacheImpl):
        _locator_classes: Any = (Locator,)

    class Cache(FunctionCache):
        _impl_class = Files

    return cast(Any, Cache)(function)


def _folders() -> Iterator[Path]:
    shared_name = Path("sparsevote", _SOURCE_STAMP[:16])  # several installs may use these folders
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield chosen / shared_name
    yield _HERE / "__pycache__"
    with suppress(RuntimeError):  # no home
        yield (os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / shared_name
    if private := _private_temporary_folder():
        yield private / shared_name


def _private_temporary_folder() -> Path | None:
    """Loading a cache runs it, so nobody else may be able to write there."""
    if not hasattr(os, "getuid"):  # Windows, where a folder's mode does not say who may write
        return None
    with suppress(OSError):  # no temporary folder
        folder = Path(tempfile.gettempdir(), f"sparsevote-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return folder
    return None


@cache
def _writable_folder() -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None
