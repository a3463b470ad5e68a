"""Compiling kernels with numba, and keeping them between runs."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets sums vectorise, and leaves NaN and infinity their meaning.
REORDER = {"reassoc", "contract", "nsz"}


@functools.cache
def _digest() -> str:
    """A hash of all compiled source.

    numba watches only the file of a cached function, not those of the functions that it calls.
    """
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for path in sorted(package.glob("*/*.py")):
        source = path.read_bytes()
        if b"_common.jit import" in source or b"from numba" in source:
            digest.update(source)
    return digest.hexdigest()[:10]


def compile_kernel(function: Function, variant: str | None = "", **options: Any) -> Function:
    """A serial kernel that releases the GIL, cached on disk unless `variant` is None.

    Each variant of a closure gets cache files of its own: in a shared file, two processes that
    compile different variants at once can give both the same entry.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    if variant is not None:
        function.__qualname__ = f"{function.__name__}_{variant}_{_digest()}"
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:
            pass  # Neither the package's folder nor the user's cache folder can be written.
    return numba.njit(**options)(function)


def kernel(function: Function) -> Function:
    return compile_kernel(function)


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be added in any order."""
    return compile_kernel(function, fastmath=REORDER)


def inline(function: Function) -> Function:
    """Let kernels call a plain function. It stays callable from Python."""
    return register_jitable(forceinline=True, error_model="numpy")(function)


def helper(function: Function) -> Function:
    """As `inline`, for a longer function whose sums may be added in any order."""
    return register_jitable(error_model="numpy", fastmath=REORDER)(function)
