"""The bindings of formulas and priors, which every model of terms saves."""

from typing import Any

from bayescan._field.laws import Law, Tabulated
from bayescan._field.priors import Priors
from bayescan._field.terms.registry import TERMS
from bayescan._formats.bindings import Binding
from bayescan._formats.schema import Damage
from bayescan._tables.formula.design import Design
from bayescan._tables.formula.imputations import Imputations
from bayescan._tables.formula.parsing import FormulaTerm

_OF_TERM = "terms."


def _design(**parts: Any) -> Design:
    design = Design(**parts, is_loaded=True)
    if len(design.terms) != design.matrix.shape[1]:
        raise Damage("the terms do not match the design")
    for term in design.written:
        has_columns = all(0 <= column < len(design.terms) for column in term.columns)
        if term.kind not in TERMS or not has_columns or not set(term.by) <= set(design.groups):
            raise Damage(f"the term {term.name!r} does not match the design")
    if design.imputations:
        _, n_incomplete, n_columns = design.imputations.matrices.shape
        has_shapes = design.imputations.is_imputed.shape == (
            n_incomplete,
            design.covariates.shape[1],
        )
        has_places = design.imputations.place.max() < n_incomplete
        if n_columns != len(design.terms) or not has_shapes or not has_places:
            raise Damage("the imputations do not match the design")
    return design


def _prior_fields(priors: Priors) -> dict[str, Any]:
    """A PyMC distribution is saved as a table of its density, so that a file holds no code."""
    laws = {name: prior for name, prior in vars(priors).items() if isinstance(prior, Law)}
    terms = {}
    for name, prior in priors.terms.items():
        if isinstance(prior, Law):
            laws[_OF_TERM + name] = prior
        else:
            terms[name] = prior
    plain = {name: None if name in laws else prior for name, prior in vars(priors).items()}
    return plain | {"terms": terms, "laws": laws}


def _priors(laws: dict[str, Law], **parts: Any) -> Priors:
    for name, law in laws.items():
        if name.startswith(_OF_TERM):
            parts["terms"][name.removeprefix(_OF_TERM)] = law
        else:
            parts[name] = law
    return Priors(**parts)


BINDINGS = [
    Binding("design", Design, build=_design),
    Binding("formula_term", FormulaTerm),
    Binding("imputations", Imputations),
    Binding("priors", Priors, parts=_prior_fields, build=_priors),
    Binding("law", Tabulated),
]
