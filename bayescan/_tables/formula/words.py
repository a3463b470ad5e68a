"""Formulas and their terms, as a paper names them."""

import re

from bayescan._common.errors import in_prose
from bayescan._tables.formula.parsing import FormulaTerm, split_outside_brackets, terms_in

# By the calls that may stand around a variable. Any other is printed as it was written.
_CALL_WORDS = {
    "C|factor|center|scale": "{}",
    "bs|ns|cr|cs|cc": "{} (as a spline)",
    "poly": "{} (as a polynomial)",
    "s": "{} (as a smooth curve)",
    "over_time": "{} (with an effect that changes over time)",
    "over_space": "{} (with an effect that varies over the map)",
}
_VARIABLE = r"`[^`]*`|[\w.]+"
_FURTHER_ARGUMENTS = r"(?:,(?:[^()]|\([^()]*\))*)?"
_CROSSING = re.compile(r"(?<!\*)\s*\*\s*(?![*\d])")  # A star that is no power and no multiple.


def formula_words(formula: str) -> str:
    """A formula in prose: "age (as a spline) and stage" for "bs(age, df=4) + C(stage)"."""
    phrases: list[str] = []
    for piece in split_outside_brackets(formula.strip().lstrip("~"), "+"):
        is_group = re.fullmatch(r"\([^()]*\|.*\)|frailty[\w.]*\(.*\)", piece)
        if is_group and (groups := terms_in(piece, {})):
            phrases += map(_group_words, groups)
        else:
            phrases.append(_covariate_words(piece))
    return in_prose(phrases)


def _covariate_words(text: str) -> str:
    for calls, words in _CALL_WORDS.items():
        call = rf"\b(?:{calls})\(\s*({_VARIABLE})\s*{_FURTHER_ARGUMENTS}\)"
        text = re.sub(call, words.format(r"\1"), text)
    text = re.sub(r"\bnp\.|`|\bI(?=\()", "", text)
    text = re.sub(r"\s*:\s*", " by ", text)
    crossed = _CROSSING.split(text)
    return f"{', '.join(crossed)} with their interaction" if len(crossed) > 1 else text


def _group_words(term: FormulaTerm) -> str:
    grouping = " within ".join(reversed(term.by))
    if term.argument:
        return f"a random slope of {term.argument} by {grouping}"
    return f"{grouping} (as a random effect)"


def term_label(term: str) -> str:
    """A term as a journal prints it: "stage: II" for formulaic's "C(stage)[T.II]"."""
    term = re.sub(r"\bC\(([^(),]*)[^\[]*\)(?=\[)", r"\1", term).replace("]:", "] × ")
    term = re.sub(r":(?=period\[)", " × ", term)
    return re.sub(r"\[(?:T\.)?([^\]]*)\]", r": \1", term).replace("`", "")
