"""How this package's numerical code is compiled, cached and spread over threads.

With NUMBA_DISABLE_JIT=1 the same functions run as plain Python.
"""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core import event

from plume.progress import track

Function = TypeVar("Function", bound=Callable[..., Any])
Job = TypeVar("Job")

settings: Any = numba.config
OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


def _in_single_precision(function: Function) -> Function:
    """Make a function's float literals and float globals single, so that formulas need no casts.

    One double in an expression would promote the rest, and halve the width of the vector loop.
    """
    if settings.DISABLE_JIT:
        return function

    def narrow(value: Any) -> Any:
        return np.float32(value) if type(value) is float else value

    code = function.__code__
    narrowed = FunctionType(
        code.replace(co_consts=tuple(map(narrow, code.co_consts))),
        {name: narrow(value) for name, value in function.__globals__.items()},
    )
    narrowed.__doc__ = function.__doc__
    return cast(Function, narrowed)


def formula(function: Function) -> Function:
    """Compile a branch-free single-precision function into its callers. Define it after what it calls."""
    return cast(Function, numba.njit(forceinline=True, **OPTIONS)(_in_single_precision(function)))


def vector_loop(function: Function) -> Function:
    """Compile single-precision loops over a batch. Define it after what it calls."""
    return cast(Function, numba.njit(**OPTIONS)(_in_single_precision(function)))


def routine(function: Function) -> Function:
    """Compile ordinary double-precision code that a kernel calls."""
    return cast(Function, numba.njit(**OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk for the next run."""
    # Numba notices a change only in a cached function's own file, so the folder is named for all the source.
    chosen = settings.CACHE_DIR
    settings.CACHE_DIR = str(Path(chosen or platformdirs.user_cache_dir("plume")) / _fingerprint())
    try:
        return cast(Function, numba.njit(cache=True, **OPTIONS)(function))
    except RuntimeError:  # Nowhere is writable: compile on every run.
        return routine(function)
    finally:
        settings.CACHE_DIR = chosen


@cache
def _fingerprint() -> str:
    package = Path(__file__).parent
    sources = [
        package / "compiled.py",
        *sorted(package.glob("dispersion/*.py")),
        *sorted(package.glob("met/*.py")),
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, event: object) -> None:
        if not _CompileNotice.said:
            _CompileNotice.said = True
            print("Compiling the plume model for this machine. Later runs skip this step.", file=sys.stderr)

    def on_end(self, event: object) -> None:
        pass


@contextmanager
def announce_compiling() -> Iterator[None]:
    """Say so on standard error if anything inside has to be compiled."""
    with event.install_listener("numba:compile", _CompileNotice()):
        yield


def thread_count() -> int:
    """Numba's own setting, which NUMBA_NUM_THREADS and `numba.set_num_threads` change."""
    return 1 if settings.DISABLE_JIT else min(numba.get_num_threads(), os.cpu_count() or 1)


def run_in_parallel(work: Callable[[Job], None], jobs: Sequence[Job], description: str) -> None:
    """Do each job on a pool of threads. Kernels release the interpreter's lock, so they run side by side."""
    with announce_compiling():
        pool = ThreadPoolExecutor(thread_count())
        try:
            for _ in track(pool.map(work, jobs), description, len(jobs)):
                pass
        finally:
            pool.shutdown(cancel_futures=True)
