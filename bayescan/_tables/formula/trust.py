"""Whether a formula from a file is safe to evaluate.

formulaic hands every call in a formula to Python's `eval`. A formula that came from someone else
may therefore hold only columns, numbers, arithmetic and the functions listed here. The check reads
the syntax tree of the very text that formulaic would evaluate, and evaluates nothing itself.
"""

import ast
import itertools
import re
from collections.abc import Hashable, Iterable

from bayescan._common.errors import InputError
from bayescan._tables.formula.syntax import translated, unmistakable

_OF_R = ("frailty", "strata")  # Calls that are parsed, like terms, and never evaluated.
_CONTRASTS = ("treatment", "SAS", "sum", "helmert", "diff", "poly")
_NUMPY = (
    "abs", "absolute", "arcsin", "arctan", "cbrt", "ceil", "clip", "cos", "digitize", "exp", "exp2",
    "expm1", "floor", "isin", "isnan", "log", "log10", "log1p", "log2", "logical_and",
    "logical_not", "logical_or", "max", "maximum", "mean", "median", "min", "minimum", "power",
    "round", "sign", "sin", "sqrt", "square", "std", "tan", "tanh", "where",
)  # fmt: skip
_FUNCTIONS = {
    "C", "I", "bs", "cc", "center", "cr", "cs", "exp", "exp10", "exp2", "log", "log10", "log2",
    "ns", "poly", "scale", "standardize", "Diff", "Helmert", "Poly", "Sum", "Treatment",
    *(f"contr.{name}" for name in _CONTRASTS),
    *(f"np.{name}" for name in _NUMPY),
}  # fmt: skip
_DOTTED_VALUES = {"np.e", "np.inf", "np.nan", "np.pi", *(f"contr.{name}" for name in _CONTRASTS)}
_ARITHMETIC = (
    ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr,
)  # fmt: skip
# Nodes that do nothing by themselves. Their children are checked like any other node.
_INERT = (
    ast.Expression, ast.Load, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.keyword,
    ast.operator, ast.unaryop, ast.cmpop,
)  # fmt: skip

_QUOTED_OR_NAME = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|(?<![\w.])([^\W\d][\w.]*)(\s*\()?""")
# formulaic pastes the text of a spline's call between quotes, and evaluates that too.
_ENDS_A_QUOTE = re.compile(r"""["'`\\]""")
_LONGEST = 10_000
_HIGHEST_POWER = 100  # Of one number by another: Python's integers have no limit.
_HIGHEST_INTERACTION = 5  # In (a + b + c)**2: the work grows exponentially.
_TRUST = "If you trust the file, give --trust."


class _Unsafe(Exception):
    """Holds the part of a formula that is not allowed, in words."""


def check_no_code(
    formula: str | None,
    columns: Iterable[Hashable],
    terms: Iterable[str],
    way_out: str | None = None,
) -> None:
    """Refuse a formula that could do anything but compute terms from columns.

    `columns` tell a name with a dot, as R writes them, from an attribute. `terms` are the calls
    that stand for terms. `way_out` ends the error.
    """
    if formula is None:
        return
    try:
        _check_formula(formula, [str(column) for column in columns], [*terms, *_OF_R])
    except _Unsafe as unsafe:
        raise InputError(
            f"The formula holds {unsafe}. A formula from a file may hold only columns, arithmetic "
            f"and known transforms such as log, C and bs, because it could run any code. "
            f"{way_out or _TRUST}"
        ) from None


def with_quoted_columns(formula: str) -> str:
    """The formula with backticks around names such as age.group, which can then only be columns.

    This lets a formula be checked before its table is read.
    """

    def quoted(match: re.Match[str]) -> str:
        name, call = match.groups()
        if name is None or call or "." not in name or name in _DOTTED_VALUES:
            return match[0]
        return f"`{name}`"

    return _QUOTED_OR_NAME.sub(quoted, formula)


def _check_formula(formula: str, columns: list[str], terms: list[str]) -> None:
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos.sanitize_tokens import sanitize_tokens
    from formulaic.parser.algos.tokenize import tokenize
    from formulaic.parser.types import Token

    if len(formula) > _LONGEST:
        raise _Unsafe(f"more than {_LONGEST:,} characters")
    # A term such as s(age) is never called. Its arguments are evaluated, as those of I() are.
    without_terms = re.sub(rf"(?<![\w.])(?:{'|'.join(terms)})(?=\s*\()", "I", formula)
    text, _ = unmistakable(translated(without_terms, columns))
    try:
        tokens = list(sanitize_tokens(tokenize(text)))
        for token in tokens:
            if token.kind is Token.Kind.PYTHON:
                _check_code(token.token, columns)
    except (FormulaicError, SyntaxError, ValueError, IndexError, RecursionError, MemoryError):
        raise _Unsafe("a part that cannot be read") from None
    words = [token.token for token in tokens if token.kind is not Token.Kind.CONTEXT]
    for operator, order in itertools.pairwise(words):
        if operator in ("**", "^") and order.isdecimal() and float(order) > _HIGHEST_INTERACTION:
            raise _Unsafe(f"interactions of order {order}")


def _check_code(code: str, columns: list[str]) -> None:
    from formulaic.utils.code import sanitize_variable_names

    quoted_names: dict[str, str] = {}
    tree = ast.parse(sanitize_variable_names(code, {}, quoted_names), mode="eval")
    for name in quoted_names.values():
        if _ENDS_A_QUOTE.search(name):
            raise _Unsafe(f"the name {name!r} inside a call")
    _check_node(tree, columns)


def _check_node(node: ast.AST, columns: list[str]) -> None:
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        _check_listed(node.func, _FUNCTIONS, columns, "the function")
        children.remove(node.func)
    elif isinstance(node, ast.Attribute):
        _check_listed(node, _DOTTED_VALUES, columns, "the attribute")
        children = []
    elif not _is_allowed(node):
        raise _Unsafe(repr(ast.unparse(node)[:60]))
    for child in children:
        _check_node(child, columns)


def _check_listed(node: ast.expr, listed: set[str], columns: list[str], noun: str) -> None:
    name = ast.unparse(node)
    module, dot, _ = name.partition(".")
    is_shadowed = bool(dot) and module in columns  # np.where would be that column's own method.
    if name not in listed or is_shadowed:
        raise _Unsafe(f"{noun} {name[:60]!r}")


def _is_allowed(node: ast.AST) -> bool:
    """Whether a node is harmless, given that its children are."""
    if isinstance(node, ast.Name):
        return not node.id.startswith("__") and node.id not in ("np", "contr")
    if isinstance(node, ast.Constant):
        if isinstance(node.value, str):
            return node.value.isprintable() and not _ENDS_A_QUOTE.search(node.value)
        return isinstance(node.value, int | float | None)
    if isinstance(node, ast.BinOp):
        return _is_modest_arithmetic(node)
    if isinstance(node, ast.keyword):
        return node.arg is not None and not node.arg.startswith("_")
    return isinstance(node, _INERT)


def _is_modest_arithmetic(node: ast.BinOp) -> bool:
    """Not 9**9**9 or [0] * 10**10, which would fill the memory."""
    if not isinstance(node.op, _ARITHMETIC):
        return False
    if _is_sequence(node.left) or _is_sequence(node.right):
        return False
    if not isinstance(node.op, ast.Pow) or _has_column(node):
        return True
    exponent = node.right.operand if isinstance(node.right, ast.UnaryOp) else node.right
    if not isinstance(node.left, ast.Constant) or not isinstance(exponent, ast.Constant):
        return False
    return isinstance(exponent.value, int | float) and exponent.value <= _HIGHEST_POWER


def _is_sequence(node: ast.expr) -> bool:
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "I":
        return any(map(_is_sequence, ast.iter_child_nodes(node)))  # type: ignore[arg-type]
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str)
    return isinstance(node, ast.List | ast.Tuple)


def _has_column(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Name) and part.id != "I" for part in ast.walk(node))
