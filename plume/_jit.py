"""How this package's numerical code is compiled, cached and spread over threads.

With NUMBA_DISABLE_JIT=1 the same functions run as plain Python.
"""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import compiler, event, targetconfig
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary, get_host_cpu_features
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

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
# Numba's passes for closures, `with`, literal loops and annotated listings. The kernels have no use for them.
UNUSED_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "Rewrite dynamic raises",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "inline_overloads",
    "nopython_rewrites",
    "nopython_supported_feature_validation",
    "annotate_types",
    "dump_parfor_diagnostics",
}


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes: Any = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.passes = [each for each in passes.passes if each[0].name() not in UNUSED_PASSES]
        passes.finalize()
        return [passes]


class _Part(JITCodeLibrary):
    """A function's LLVM code, left as it is until a kernel links it in.

    Numba would optimise it and make machine code of it, and do both again in each caller up to the kernel.
    """

    def _optimize_functions(self, module: Any) -> None:
        pass

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self) -> dict[Any, None]:
        """Every library that a kernel needs for this one, each once."""
        found = {self: None}
        for each in dict.fromkeys(self._linking_libraries):
            found |= each.with_callees() if isinstance(each, _Part) else {each: None}
        return found


def _for_compiled_callers(function: Function, inline: bool) -> Function:
    """Have compiled code call a compiled copy of `function`. Python still calls the function itself."""

    @cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.forceinline, flags.nrt, flags.error_model = inline, False, OPTIONS["error_model"]
        flags.fastmath = OPTIONS["fastmath"]
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _Part(target.codegen(), function.__name__)
        with targetconfig.ConfigStack().enter(flags.copy()):
            return compiler.compile_extra(
                typing, target, function, arguments, None, flags, {}, library, _Pipeline
            )

    class Call(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            # Once for True and False, where numba would compile again for each constant argument.
            return compiled(tuple(map(numba.types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = compiled(tuple(signature.args))
        part = isinstance(context.active_code_library, _Part)
        context.add_linking_libs([callee.library] if part else callee.library.with_callees())
        return context.call_internal(builder, callee.fndesc, signature, values)

    if not settings.DISABLE_JIT:
        infer_global(function, numba.types.Function(Call))
        lower_builtin(function, numba.types.VarArg(numba.types.Any))(call)
    return function


def formula(function: Function) -> Function:
    """Compile a short function into its callers. It may not allocate arrays."""
    return _for_compiled_callers(function, inline=True)


def routine(function: Function) -> Function:
    """Compile a function that kernels call. It may not allocate arrays."""
    return _for_compiled_callers(function, inline=False)


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import every function that it can compile, though stored code needs none."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk for the next run."""
    compiled = numba.njit(pipeline_class=_Pipeline, **OPTIONS)(function)
    # Numba notices a change only in a cached function's own file, so the folder is named for all the source.
    chosen = settings.CACHE_DIR
    settings.CACHE_DIR = str(Path(chosen or platformdirs.user_cache_dir("plume")) / _fingerprint())
    if not settings.DISABLE_JIT:
        with suppress(RuntimeError):  # Nowhere is writable: compile on every run.
            compiled._cache = _Cache(function)
    settings.CACHE_DIR = chosen
    return cast(Function, compiled)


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
