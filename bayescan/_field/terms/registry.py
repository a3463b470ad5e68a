"""The kinds of field, and the kinds of term in a formula. A new kind is one line here."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

from bayescan._common.errors import InputError, listing
from bayescan._field.terms.bym2 import BYM2
from bayescan._field.terms.fields import Field, IndependentSites, IntrinsicCAR, Leroux
from bayescan._field.terms.groups import GroupEffect
from bayescan._field.terms.over_space import OverSpace
from bayescan._field.terms.over_time import OverTime
from bayescan._field.terms.smooth import Smooth
from bayescan._field.terms.term import Setting, WrittenTerm, slug_of
from bayescan._tables.formula.parsing import GROUP, Calls, Formula, FormulaTerm, parse_formula
from bayescan._tables.formula.trust import check_no_code

# By the value of `frailty=`.
FIELDS: dict[str, type[Field]] = {
    "leroux": Leroux,
    "icar": IntrinsicCAR,
    "iid": IndependentSites,
    "bym2": BYM2,
}
# By the name of the call in a formula.
TERMS: dict[str, type[WrittenTerm]] = {
    GROUP: GroupEffect,
    "s": Smooth,
    "over_time": OverTime,
    "over_space": OverSpace,
}

FRAILTIES = {name: field.title for name, field in FIELDS.items()}


def _calls() -> Calls:
    """A group is written with a bar, and not as a call."""
    return {call: kind.options for call, kind in TERMS.items() if call != GROUP}


def read_formula(formula: str | None) -> Formula:
    """A formula, as its covariates and its terms."""
    return parse_formula(formula, _calls())


def check_safe(
    formula: str | None, columns: Iterable[Hashable], way_out: str | None = None
) -> None:
    """Refuse a formula from a file if it could run code."""
    check_no_code(formula, columns, _calls(), way_out)


def written_terms(written: Sequence[FormulaTerm], setting: Setting) -> list[WrittenTerm]:
    return [TERMS[term.kind](term, setting) for term in written]


def check_terms(written: Sequence[FormulaTerm], setting: Setting, others: Sequence[str]) -> None:
    """Refuse terms that the data cannot carry, and priors for terms that the model does not have.

    `others` are further names that may have a prior.
    """
    slugs = {"site": "the sites' frailty"}
    for term in written:
        TERMS[term.kind].check(term, setting)
        slug = slug_of(term.name)
        if slug in slugs:
            raise InputError(
                f"The term {term.name!r} has the name of {slugs[slug]}. Rename a column."
            )
        slugs[slug] = f"the term {term.name!r}"

    names = [*(term.name for term in written), *others]
    unknown = [name for name in setting.priors.terms if name not in names]
    if unknown:
        known = f"It has {listing(names)}." if names else "It has none but the sites."
        raise InputError(
            f"The priors name the term {listing(unknown)}, which the model does not have. {known} "
            "The sites' prior is frailty_sd."
        )
