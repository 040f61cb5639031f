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
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import infer_global
from numba.extending import models, register_model

from plume.progress import track

Function = TypeVar("Function", bound=Callable[..., Any])
Job = TypeVar("Job")

settings: Any = numba.config
FAST_MATH = ("nnan", "ninf", "nsz", "contract", "reassoc")
OPTIONS: dict[str, Any] = {
    "fastmath": set(FAST_MATH),
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}
MET_SOURCES = ("met/surface_layer.py", "met/profiles.py")
_compiled: list[Any] = []  # Numba's types refer to these only weakly.


class _Callee(numba.types.Dispatcher):
    """Compiled once for True and False, where numba would compile again for each constant argument."""

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        return super().get_call_type(context, tuple(map(numba.types.unliteral, args)), kws)


register_model(_Callee)(models.OpaqueModel)


def _for_compiled_callers(function: Function, **options: bool) -> Function:
    """Have compiled code call a compiled copy of `function`. Python still calls the function itself."""
    if not settings.DISABLE_JIT:
        chosen: dict[str, Any] = {**OPTIONS, **options, "no_cpython_wrapper": True}
        _compiled.append(numba.njit(**chosen)(function))
        infer_global(function, _Callee(_compiled[-1]))
    return function


def formula(function: Function) -> Function:
    """Compile a short function into its callers. It may not allocate arrays."""
    return _for_compiled_callers(function, forceinline=True, _nrt=False)


def routine(function: Function) -> Function:
    """Compile a function that kernels call. It may not allocate arrays."""
    return _for_compiled_callers(function, forceinline=False, _nrt=False)


def step(function: Function) -> Function:
    """Paste a function that wraps a large routine into its callers, which saves building it again."""
    return cast(Function, numba.njit(inline="always", **OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk for the next run."""
    # Numba notices a change only in a cached function's own file, so the folder is named for all the source.
    chosen = settings.CACHE_DIR
    settings.CACHE_DIR = str(Path(chosen or platformdirs.user_cache_dir("plume")) / _fingerprint())
    try:
        return cast(Function, numba.njit(cache=True, **OPTIONS)(function))
    except RuntimeError:  # Nowhere is writable: compile on every run.
        return cast(Function, numba.njit(**OPTIONS)(function))
    finally:
        settings.CACHE_DIR = chosen


@cache
def _fingerprint() -> str:
    """A digest of the files that compiled code takes its functions and constants from."""
    package = Path(__file__).parent
    sources = [package / name for name in ("_jit.py", *MET_SOURCES)]
    sources += sorted(package.glob("dispersion/*.py"))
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
def _announce_compiling() -> Iterator[None]:
    """Say so on standard error if anything inside has to be compiled."""
    with event.install_listener("numba:compile", _CompileNotice()):
        yield


def has_wide_vectors() -> bool:
    """Whether numba compiles for AVX-512. It keeps a separate cache for each kind of processor."""
    features = get_host_cpu_features() if settings.CPU_FEATURES is None else settings.CPU_FEATURES
    return "+avx512f" in features


def thread_count() -> int:
    """Numba's own setting, which NUMBA_NUM_THREADS and `numba.set_num_threads` change."""
    return 1 if settings.DISABLE_JIT else min(numba.get_num_threads(), os.cpu_count() or 1)


def run_in_parallel(work: Callable[[Job], None], jobs: Sequence[Job], description: str) -> None:
    """Do each job on a pool of threads. Kernels release the interpreter's lock, so they run side by side."""
    with _announce_compiling():
        pool = ThreadPoolExecutor(thread_count())
        try:
            for _ in track(pool.map(work, jobs), description, len(jobs)):
                pass
        finally:
            pool.shutdown(cancel_futures=True)
