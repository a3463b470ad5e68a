"""The command that scans the transitions of a multi-state model."""

import json
from typing import Annotated, Any

from typer import Option

import bayescan as bs
from bayescan._cli.flags import current_flags
from bayescan._cli.groups import json_of
from bayescan._cli.options import HEADINGS, Output, Place, Reading, Sampler, Search, Work
from bayescan._cli.running import deliver, read_inputs, scanning, survival_arguments
from bayescan._cli.values import Table, Text
from bayescan._cli.windows import Shape
from bayescan._common.errors import InputError
from bayescan._survival.keywords import FrailtyKeywords, ScanModelKeywords
from bayescan._survival.transitions.keywords import StateKeywords, StayKeywords

HEADINGS.update({StateKeywords: "The states", StayKeywords: "The stays"})


def _own_formulas(text: str) -> dict[str, Any]:
    """The formulas of --formulas. They may come from anyone's file, so none may run code."""
    from bayescan._field.terms.registry import check_safe
    from bayescan._tables.formula.trust import with_quoted_columns

    given = json_of("formulas", text)
    if not isinstance(given, dict) or not all(isinstance(each, str) for each in given.values()):
        raise InputError(
            """--formulas must give a text for each transition, as in '{"ill -> dead": "age"}'."""
        )
    # The reader looks for the columns' names in the flags, where JSON may have escaped them.
    current_flags()["formulas"] = json.dumps(given, ensure_ascii=False)
    formulas = {name: with_quoted_columns(each).strip() or None for name, each in given.items()}
    for formula in formulas.values():
        check_safe(formula, (), "For any other, make a column that holds its values.")
    return formulas


def transitions(
    data: Table,
    *,
    place: Place,
    states: StateKeywords,
    stays: StayKeywords,
    formulas: Annotated[
        Text,
        Option(
            help="JSON, for transitions that differ from --formula, as in "
            """'{"ill -> dead": "age + stage"}'."""
        ),
    ] = None,
    kind: FrailtyKeywords,
    model: ScanModelKeywords,
    sampler: Sampler,
    search: Search,
    shape: Shape,
    output: Output,
    work: Work,
    reading: Reading,
) -> None:
    """Find where patients move faster or slower between states.

    \b
    Example:
      bayescan transitions stays.csv --sites districts.gpkg --site-col district \\
        --subject-col id --from-col from --to-col to --start-col start --end-col end
    """
    formula = stays.formula if formulas is None else {"*": stays.formula} | _own_formulas(formulas)
    with scanning(shape, search, work, output, model.weights) as options:
        table, sites, joins = read_inputs(data, place, reading, stays.subject_col)
        arguments = survival_arguments(stays, model, sampler) | vars(states) | joins | options
        arguments |= {"formula": formula, "frailty": kind.frailty}
        result = bs.scan_transitions(table, sites, **arguments)
    deliver(result, output)
