"""Parsing a formula, once, into its plain covariates and its terms.

    sex + s(age) + (1 | region/hospital) + (0 + treat | centre)

has the covariates `sex + age + treat`, which formulaic turns into columns. Beside them stand the
terms `s(age)`, `region`, `region/hospital` and `treat | centre`. A term's covariate is always among
the plain ones, which give it its main effect.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from bayescan._common.errors import InputError
from bayescan._common.limits import MAX_SPLINE_DF, check_option

GROUP = "group"
Calls = Mapping[str, Mapping[str, int]]  # By the name of a call, its keywords and their defaults.

_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_CALL = re.compile(r"([^\W\d][\w.]*)\s*\((.*)\)", re.DOTALL)
_AS_CATEGORY = re.compile(rf"(?:C|factor|as\.factor)\(\s*({_NAME})\s*\)")
_FRAILTY_CALLS = ("frailty", "frailty.gaussian")
_FEWEST_BASIS_FUNCTIONS = 4

_BY_FRAILTY = "Give the sites as site_col, and choose their prior with frailty=."
# What INLA's model= and mgcv's bs= mean here.
_FOREIGN_MODELS = {
    **dict.fromkeys(("iid", "re"), "Write (1 | {})."),
    **dict.fromkeys(("rw1", "rw2", "ps", "cr", "tp", "bs", "cs", "ts"), "Write s({})."),
    **dict.fromkeys(("besag", "bym", "bym2", "besagproper", "mrf"), _BY_FRAILTY),
}


@dataclass(frozen=True)
class FormulaTerm:
    """One term, as it was written.

    `argument` is its covariate, if it has one, and `columns` are that covariate's positions in the
    design matrix. `by` names the columns of a grouping.
    """

    kind: str
    name: str
    argument: str = ""
    by: list[str] = field(default_factory=list)
    options: dict[str, int] = field(default_factory=dict)
    columns: list[int] = field(default_factory=list)

    def among(self, column_names: Sequence[str]) -> FormulaTerm:
        """The term with its `columns`, found by the names that formulaic gives them."""
        if not self.argument:
            return self
        own = re.compile(re.escape(_squeezed(self.argument)) + r"(\[T\.[^\]]*\])?")
        columns = [j for j, name in enumerate(column_names) if own.fullmatch(_squeezed(name))]
        if not columns:
            raise InputError(
                f"The term {self.name!r} needs a plain covariate, and {self.argument!r} is not "
                "one. Make it a column of the table."
            )
        return replace(self, columns=columns)


@dataclass(frozen=True)
class Formula:
    """`text` is what the user wrote, and `covariates` is the part of it that formulaic reads."""

    text: str | None
    covariates: str | None
    terms: list[FormulaTerm] = field(default_factory=list)

    @property
    def group_names(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term.by))

    @property
    def variables(self) -> str | None:
        """A plain formula that names every column of this one, for finding them in a table."""
        if not self.group_names:
            return self.covariates
        return " + ".join(filter(None, [self.covariates, *(f"`{n}`" for n in self.group_names)]))


def parse_formula(text: str | None, calls: Calls) -> Formula:
    if not isinstance(text, str) or "~" in text.strip().lstrip("~"):
        return Formula(text, text)  # None; or else wrong, which its evaluation will say.
    covariates: list[str] = []
    terms: list[FormulaTerm] = []
    for piece in split_outside_brackets(text.strip().lstrip("~"), "+"):
        found = terms_in(piece, calls)
        if not found:
            covariates.append(piece)
        for term in found:
            if term.name in [earlier.name for earlier in terms]:
                raise InputError(f"The formula has the term {term.name!r} twice. Keep one.")
            terms.append(term)
            if term.argument:
                covariates.append(term.argument)
    if not terms:
        return Formula(text, text)
    covariates = [piece for piece in dict.fromkeys(covariates) if piece != "1"]
    return Formula(text, " + ".join(covariates) or None, terms)


def _squeezed(text: str) -> str:
    text = re.sub(r"\b(as\.)?factor\(", "C(", text)
    return re.sub(r"[\s`]", "", text)


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """The stripped parts between separators that stand outside all brackets and quotes."""
    parts = [""]
    depth = 0
    for token in re.findall(r"""`[^`]*`|"[^"]*"|'[^']*'|.""", text, re.DOTALL):
        if token in "([{":
            depth += 1
        elif token in ")]}":
            depth -= 1
        if token == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _is_balanced(text: str) -> bool:
    """Whether the text closes no bracket that it did not open, as "a) * (b" does."""
    depth = 0
    for letter in re.sub(r"`[^`]*`", "", text):
        if letter == "(":
            depth += 1
        elif letter == ")":
            depth -= 1
        if depth < 0:
            return False
    return depth == 0


def terms_in(piece: str, calls: Calls) -> list[FormulaTerm]:
    """Those of one summand of a formula; none if it is a plain covariate."""
    if piece.startswith("(") and piece.endswith(")") and _is_balanced(piece[1:-1]):
        sides = split_outside_brackets(piece[1:-1], "|")
        if len(sides) > 1:
            return _bar_terms(piece, sides)

    call = _CALL.fullmatch(piece)
    if call and _is_balanced(call[2]) and call[1] in (*calls, *_FRAILTY_CALLS, "f"):
        return _call_terms(piece, call[1], split_outside_brackets(call[2], ","), calls)

    unquoted = re.sub(r"`[^`]*`", "x", piece)
    has_call = any(name in calls for name in re.findall(r"(?<![\w.])(\w+)\s*\(", unquoted))
    has_bar = len(split_outside_brackets(piece, "|")) > 1 or re.search(
        r"\(\s*[01]\b[^()]*\|", unquoted
    )
    if has_call or has_bar:
        raise InputError(
            f"The formula cannot hold {piece!r}. A term such as (1 | hospital) or s(age) stands "
            "alone between plus signs, with its brackets."
        )
    return []


def _bar_terms(piece: str, sides: list[str]) -> list[FormulaTerm]:
    """lme4's (1 | g), (0 + x | g), (x || g), (1 | a/b) and (1 | a:b)."""
    is_uncorrelated = len(sides) == 3 and not sides[1]
    if len(sides) != 2 and not is_uncorrelated:
        raise InputError(f"The formula cannot hold {piece!r}. Write (1 | {sides[-1]}).")
    left = split_outside_brackets(re.sub(r"-\s*1\s*$", "+ 0", sides[0]), "+")
    has_intercept = "0" not in left and "-1" not in left
    slopes = [part for part in left if part not in ("", "0", "1", "-1")]
    grouping = sides[-1]
    if not has_intercept and not slopes:
        raise InputError(f"The term {piece!r} is empty. Write (1 | {grouping}).")
    if len(slopes) + has_intercept > 1 and not is_uncorrelated:
        ours = [f"(0 + {slope} | {grouping})" for slope in slopes]
        if has_intercept:
            ours.insert(0, f"(1 | {grouping})")
        raise InputError(
            f"In {piece!r}, the effects of a group would be correlated, and bayescan takes them as "
            f"independent. Write {' + '.join(ours)}."
        )

    terms = []
    for name, by in _groupings(grouping):
        if has_intercept:
            terms.append(FormulaTerm(GROUP, name, by=by))
        terms += [FormulaTerm(GROUP, f"{slope} | {name}", slope, by) for slope in slopes]
    return terms


def _groupings(text: str) -> list[tuple[str, list[str]]]:
    """The name and the columns of each grouping: a/b is a, and b within a."""
    groupings = []
    names: list[str] = []
    by: list[str] = []
    for nested in split_outside_brackets(text, "/"):
        columns = [_group_column(part) for part in split_outside_brackets(nested, ":")]
        names.append(":".join(columns))
        by = by + columns
        groupings.append(("/".join(names), by))
    return groupings


def _group_column(text: str) -> str:
    as_category = _AS_CATEGORY.fullmatch(text)
    name = as_category[1] if as_category else text
    if not re.fullmatch(_NAME, name):
        raise InputError(
            f"A group must be a column of the table, and {text!r} is not. Write (1 | hospital), "
            "or (1 | region/hospital) for nested groups. A name with spaces needs `backticks`."
        )
    return name.strip("`")


def _call_terms(piece: str, name: str, arguments: list[str], calls: Calls) -> list[FormulaTerm]:
    keywords = {}
    positional = []
    for argument in arguments:
        keyword = re.fullmatch(r"([\w.]+)\s*=(?!=)\s*(.*)", argument, re.DOTALL)
        if keyword:
            keywords[keyword[1]] = keyword[2].strip("\"'")
        else:
            positional.append(argument)
    covariate = positional[0] if positional and positional[0] else "x"

    if name in _FRAILTY_CALLS:
        if len(positional) != 1 or any(value != "gaussian" for value in keywords.values()):
            raise InputError(
                f"The formula cannot hold {piece!r}: group effects are normal here. "
                f"Write (1 | {covariate})."
            )
        return _bar_terms(piece, ["1", covariate])

    foreign_model = keywords.get("model", keywords.get("bs", "iid" if name == "f" else None))
    if foreign_model is not None:
        ours = _FOREIGN_MODELS.get(foreign_model, "Write s({0}) or (1 | {0}).")
        raise InputError(f"The formula cannot hold {piece!r}. {ours.format(covariate)}")

    defaults = calls[name]
    if positional != [covariate] or not keywords.keys() <= defaults.keys():
        options = "".join(f", {keyword}={value}" for keyword, value in defaults.items())
        raise InputError(
            f"The formula cannot hold {piece!r}. The term takes one covariate, as in "
            f"{name}({covariate}{options})."
        )
    chosen = {keyword: _basis_size(piece, keyword, text) for keyword, text in keywords.items()}
    term_name = f"{name}({covariate.replace('`', '')})"
    return [FormulaTerm(name, term_name, covariate, options=dict(defaults) | chosen)]


def _basis_size(piece: str, keyword: str, text: str) -> int:
    if not text.isdecimal() or int(text) < _FEWEST_BASIS_FUNCTIONS:
        raise InputError(
            f"In {piece!r}, {keyword} must be a whole number from {_FEWEST_BASIS_FUNCTIONS} up."
        )
    check_option(keyword, int(text), MAX_SPLINE_DF, "The penalty chooses the flexibility anyway.")
    return int(text)
