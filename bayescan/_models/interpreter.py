"""Running PyTensor's graphs with NumPy.

A scan evaluates a density a few hundred times, and compiling it would take longer than that.
PyTensor's own interpreter loops in Python over the elements of some common operations, so those get
NumPy's functions here.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.graph.rewriting.basic import in2out
from pytensor.tensor.elemwise import Elemwise

from bayescan._common.arrays import Array


def _log1mexp(x: Array) -> Array:
    """log(1 - exp(x)), by whichever form keeps its digits."""
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


def _folded(function: Any) -> Callable[..., Array]:
    return lambda *arrays: functools.reduce(function, arrays)


# By the name of the scalar operation's class.
_FUNCTIONS: dict[str, Callable[..., Array]] = {
    "Add": _folded(np.add),
    "Mul": _folded(np.multiply),
    "Cast": np.copy,
    "Identity": np.copy,
    "Second": lambda shaped, values: np.broadcast_arrays(shaped, values)[1].copy(),
    "Clip": np.clip,
    "Reciprocal": lambda x: 1 / x,
    "Softplus": lambda x: np.logaddexp(0, x),
    "Log1mexp": _log1mexp,
}


class _WithNumPy(Op):
    __props__ = ("operation", "output_type")

    def __init__(self, operation: str, output_type: Any) -> None:
        self.operation = operation
        self.output_type = output_type

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, inputs, [self.output_type()])

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = np.asarray(_FUNCTIONS[self.operation](*inputs), self.output_type.dtype)


@node_rewriter([Elemwise])
def _to_numpy(graph: Any, node: Any) -> list[Any] | None:
    operation = type(node.op.scalar_op).__name__
    if operation not in _FUNCTIONS:
        return None
    return [_WithNumPy(operation, node.outputs[0].type)(*node.inputs)]


def interpreted() -> Any:
    """A context in which PyTensor's functions are not compiled."""
    return pytensor.config.change_flags(cxx="", mode=Mode("py", "fast_compile"))


def vectorised_mode() -> Any:
    return Mode("py", "fast_compile").register((in2out(_to_numpy), 100))


def loops_over_elements(function: Any) -> bool:
    """Whether an interpreted function still has an operation on arrays that NumPy lacks."""
    return any(
        isinstance(node.op, Elemwise)
        and not all(node.outputs[0].type.broadcastable)
        and getattr(node.op.scalar_op, "nfunc_spec", None) is None
        for node in function.maker.fgraph.apply_nodes
    )
