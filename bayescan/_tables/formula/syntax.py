"""Reading formulas, R's among them."""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from bayescan._common.errors import InputError
from bayescan._common.limits import MAX_COVARIATE_COLUMNS, check_option
from bayescan._tables.columns.access import find_column

_SAME = {
    "factor": "C", "as.factor": "C", "as.character": "C", "sqrt": "np.sqrt", "abs": "np.abs",
    "log2": "np.log2", "log1p": "np.log1p", "ifelse": "np.where", "pmin": "np.minimum",
    "pmax": "np.maximum", "as.numeric": "I", "splines::bs": "bs", "splines::ns": "ns",
}  # fmt: skip
_ONLY_IN_MODELS = "It is for frailty models, and for counts with calibrate=True."
_SPLINE = "Write s({0}) in a frailty model, or ns({0}, 3)."
_FIELD = "Give the sites as site_col, and choose their prior with frailty=."
# Calls that other software has, and what to write here.
_ELSEWHERE = {
    "strata": "Give strata='{}' beside the formula.",
    "cluster": "Write (1 | {0}). For patients with several rows, give subject_col='{0}'.",
    "frailty": _ONLY_IN_MODELS,
    "over_time": "It is for frailty models.",
    "over_space": _ONLY_IN_MODELS,
    "s": _ONLY_IN_MODELS + " Write ns({}, 3).",
    "offset": "For counts, give population_col or expected_col.",
    "weights": "Give case_weight_col='{}' beside the formula.",
    "tt": "Write over_time({}).",
    "Surv": "Give duration_col and event_col.",
    "relevel": "Write C({}, contr.treatment('the reference level')).",
    "cut": "Make the groups a column of the table, or write ns({}, 3).",
    **dict.fromkeys(("pspline", "rcs", "gp", "lo"), _SPLINE),
    **dict.fromkeys(("te", "ti", "t2"), "Write s({}) for each covariate, or an interaction."),
    **dict.fromkeys(("car", "sar", "frailtyprior"), _FIELD),
    **dict.fromkeys(("frailty.gamma", "frailty.t"), "Group effects are normal. Write (1 | {})."),
}
_GROUP_TERM = re.compile(r"\(\s*[01]\b[^()]*\|[^()]*\)")
_QUOTED = re.compile(r"""(`[^`]*`|"[^"]*"|'[^']*')""")
_NAME_OR_CALL = re.compile(r"(?<![\w.])((?:splines::)?[^\W\d][\w.]*)(\s*\()?")
_BRACKET_OR_POWER = re.compile(r"([\w.]*)(?:\s+(?=\^))?([(){}^]|\*\*)")
_TRUTH = {"TRUE": "True", "FALSE": "False"}
_SPLINES = ("bs", "ns", "cr", "cs", "cc", "poly")


def translated(formula: str, columns: Iterable[Hashable], *, powers: bool = True) -> str:
    """The formula as formulaic reads it. Without `powers`, ^ keeps its meaning in Python."""
    if not isinstance(formula, str) or "~" in formula.strip().lstrip("~"):
        raise InputError(
            f"formula={formula!r} must list covariates alone, as in 'age + sex'. The outcome has "
            "options of its own, such as duration_col and event_col."
        )
    dotted = {str(name).casefold() for name in columns if "." in str(name)}
    is_in_call: list[bool] = []  # For each open bracket.

    def word(match: re.Match[str]) -> str:
        name, call = match.groups()
        if call and name in _ELSEWHERE:
            inside = re.split(r"[,)]", match.string[match.end() :])[0].strip() or "x"
            raise InputError(
                f"This formula cannot hold {name}(). {_ELSEWHERE[name].format(inside)}"
            )
        if call:
            return _SAME.get(name, name) + call
        if name.casefold() in dotted:
            return f"`{name}`"
        return _TRUTH.get(name, name)

    def sign(match: re.Match[str]) -> str:
        before, mark = match.groups()
        if mark in ("(", "{"):
            is_in_call.append(bool(before) or mark == "{")
        elif mark in (")", "}"):
            del is_in_call[-1:]
        elif any(is_in_call):
            return before + "**" if powers else match[0]
        elif before:
            raise InputError(
                f"In a formula, {before}^2 is only {before} again. For a power, write "
                f"I({before}^2)."
            )
        return match[0]

    # Every second piece is in quotes or backticks, and stays as it is.
    pieces = _QUOTED.split(formula.strip().lstrip("~"))
    for j in range(0, len(pieces), 2):
        pieces[j] = _BRACKET_OR_POWER.sub(sign, _NAME_OR_CALL.sub(word, pieces[j]))
    return "".join(pieces)


def unmistakable(formula: str) -> tuple[str, dict[str, str]]:
    """formulaic turns both `a b` and a_b into a_b, so such names get a mark. Return those too."""
    quoted = set(re.findall(r"`([^`]*)`", formula))
    plain = [re.sub(r"\W", "_", name) for name in quoted]
    marked = {}
    for number, name in enumerate(sorted(name for name in quoted if not name.isidentifier())):
        alias = re.sub(r"\W", "_", name)
        if plain.count(alias) > 1 or re.search(rf"\b{alias}\b", formula):
            marked[f"{name}__{number}"] = name
            formula = formula.replace(f"`{name}`", f"`{name}__{number}`")
    return formula, marked


def formula_names(formula: str | None, columns: Iterable[Hashable]) -> list[str]:
    """Names used as data. formulaic's own list leaves out a column called `scale` or `lag`."""
    if formula is None:
        return []
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    text, marked = unmistakable(translated(formula, columns))
    group = _GROUP_TERM.search(text)
    if group:
        raise InputError(f"This formula cannot hold {group[0]}. {_ONLY_IN_MODELS}")
    names = set()
    try:
        for factor in (factor for term in cast(Any, Formula(text)) for factor in term.factors):
            if factor.eval_method.value == "lookup":
                names.add(factor.expr)
            elif factor.eval_method.value == "python":
                names |= _names_in_code(factor.expr)
    except (FormulaicError, SyntaxError, AttributeError) as error:
        raise InputError(
            f"formula={formula!r} cannot be read: {str(error).splitlines()[0]} "
            "Put `backticks` around a name with spaces or signs."
        ) from None
    return sorted({marked.get(name, name) for name in names})


def _names_in_code(code: str) -> set[str]:
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.code import sanitize_variable_names

    aliases: dict[str, str] = {}
    nodes = list(ast.walk(ast.parse(sanitize_variable_names(code, {}, aliases))))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    for call in calls:
        _check_spline_size(call)
    called = {call.func for call in calls}
    used = {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}
    return {aliases.get(name, name) for name in used if name not in TRANSFORMS}


def _check_spline_size(call: ast.Call) -> None:
    if not (isinstance(call.func, ast.Name) and call.func.id in _SPLINES):
        return
    named = [keyword.value for keyword in call.keywords if keyword.arg in ("df", "degree")]
    for size in [*call.args[1:2], *named]:
        if isinstance(size, ast.Constant) and isinstance(size.value, int):
            what = f"The size of {call.func.id}()"
            check_option(what, size.value, MAX_COVARIATE_COLUMNS, "Three to five are usual.")


def formula_columns(
    table: pd.DataFrame, formula: str | None, made: Sequence[str] = ()
) -> dict[str, Hashable]:
    """The table's column for each variable that the formula names, but for those `made` later."""
    names = formula_names(formula, table.columns)
    return {name: find_column(table, name, "formula") for name in names if name not in made}


def is_categorical_in(formula: str | None, name: str) -> bool:
    return bool(re.search(rf"\b(C|factor)\(\s*`?{re.escape(name)}`?\s*[,)]", formula or ""))


def functions() -> dict[str, Any]:
    """What a formula may call, besides formulaic's own."""
    from formulaic.utils.stateful_transforms import stateful_transform

    @stateful_transform
    def ns(x: Any, df: int = 3, _state: Any = None) -> Any:
        """R's natural spline: knots at the ends and at quantiles. The basis differs, the fit does
        not."""
        from scipy.interpolate import CubicSpline

        knots = _state.setdefault("knots", np.unique(np.quantile(x, np.linspace(0, 1, df + 1))))
        spline = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
        inside = np.clip(np.asarray(x, float), knots[0], knots[-1])
        basis = spline(inside) + spline(inside, 1) * (np.asarray(x, float) - inside)[:, None]
        return dict(enumerate(basis.T, 1))

    return {"ns": ns}
