"""Compiling kernels with numba, and keeping them between runs."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import nrt
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets sums vectorise, and leaves NaN and infinity their meaning.
REORDER = {"reassoc", "contract", "nsz"}
_NEWEST_KNOWN = (0, 68)


_IMPORTS = re.compile(rb"^from (bayescan[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _source(module: str) -> bytes:
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


def reachable(modules: Iterable[str]) -> list[str]:
    """These modules of ours, and all that they import, directly or not."""
    found = set()
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module in found or not _source(module):
            continue
        found.add(module)
        for home, names in _IMPORTS.findall(_source(module)):
            submodules = (home + b"." + name for name in re.findall(rb"\w+", names))
            waiting += map(bytes.decode, (home, *submodules))
    return sorted(found)


@functools.cache
def _digest(modules: frozenset[str]) -> str:
    """A hash of all the source that code in these modules can call or read a constant from.

    numba itself watches only the file of a cached function.
    """
    return hashlib.sha256(b"".join(map(_source, reachable(modules)))).hexdigest()[:10]


def _can_load_directly() -> bool:
    """Whether numba is a version whose private parts are known to allow that."""
    return numba.version_info.short <= _NEWEST_KNOWN


class _Cache(FunctionCache):
    """A cache whose damage, or lack of room, costs a compilation and never a run."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # numba would add the pickled closure, which differs from run to run. The name has it all.
        return signature, codegen.magic_tuple()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            if not _can_load_directly():
                return super().load_overload(signature, context)
            # numba would first import all its implementations, which only compiling needs, and
            # which take a fifth of a short run. Compiled code needs just the memory runtime, as
            # long as no kernel hashes text.
            nrt.rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


def compile_kernel(
    function: Function, parts: Sequence[Callable[..., Any]] = (), variant: str = "", **options: Any
) -> Function:
    """A serial kernel that releases the GIL. `parts` are the functions that it closes over.

    It is cached on disk, unless a part is a user's, whose globals may have changed. Each variant
    of a closure gets cache files of its own: in a shared file, two processes that compile
    different variants at once can give both the same entry.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    modules = frozenset(each.__module__ for each in (function, *parts))
    compiled = numba.njit(**options)(function)
    if all(module.startswith("bayescan.") for module in modules):
        names = "_".join([function.__name__.strip("_"), *(p.__name__.strip("_") for p in parts)])
        function.__qualname__ = f"{names}_{variant}_{_digest(modules)}"
        # RuntimeError: neither the package's folder nor the user's cache folder can be written.
        with contextlib.suppress(RuntimeError, OSError):
            compiled._cache = _Cache(function)
    return compiled


def kernel(function: Function) -> Function:
    return compile_kernel(function)


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be added in any order.

    A loop that writes to a short array should hold no sum, and no product of three. Its rounding
    would then depend on where the arrays happen to lie, and one seed would not give one result.
    """
    return compile_kernel(function, fastmath=REORDER)


def inline(function: Function) -> Function:
    """Let kernels call a plain function. It stays callable from Python."""
    return register_jitable(forceinline=True, error_model="numpy")(function)


def helper(function: Function) -> Function:
    """As `inline`, for a longer function whose sums may be added in any order."""
    return register_jitable(error_model="numpy", fastmath=REORDER)(function)
