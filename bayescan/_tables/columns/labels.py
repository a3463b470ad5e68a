"""The labels that a file gives to codes, as in 0 Dead and 1 Alive, and what words in them mean."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable
from typing import Any

import pandas as pd

from bayescan._common.errors import Notes, counted, listing
from bayescan._common.ids import id_key

# A reader leaves the labels in the table's `attrs`, by column and then by code as `id_key` has it.
LABELS_KEY = "bayescan_labels"
Labels = dict[str, str]

_UNKNOWN = re.compile(
    r"\b(unknown|missing|refused|unspecified|unstaged|blank|inconnue?|manquante?|desconocid[oa]"
    r"|ignorad[oa]|unbekannt|don t know|no (answer|information)"
    r"|not (known|available|applicable|stated|recorded|specified))\b"
)


def worth_keeping(labels: Labels) -> Labels:
    """pandas copies `attrs` at every step, so of a long list, such as of towns, only the labels
    that mean 'unknown' travel with the table."""
    if len(labels) <= 30:
        return labels
    return {code: label for code, label in labels.items() if _UNKNOWN.search(plain_words(label))}


def labels_of(table: Any, name: Hashable) -> Labels:
    return dict(getattr(table, "attrs", {}).get(LABELS_KEY, {}).get(name, {}))


def plain_words(text: object) -> str:
    """A name or a label as words without capitals or accents: 'IsAlive_2' is 'is alive'."""
    plain = unicodedata.normalize("NFKD", str(text)).encode("ascii", "ignore").decode()
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain)
    return " ".join(re.findall(r"[a-z]+", parted.lower()))


def with_labels(values: Any, labels: Labels) -> str:
    """Codes as text, each with its label if it has one: "0 ('Dead'), 2"."""
    texts = []
    for value in values:
        key = id_key(value)
        text = key if re.fullmatch(r"-?[\d.]+|True|False", key) else repr(key)
        texts.append(f"{text} ({labels[key]!r})" if key in labels else text)
    return listing(texts, 8, quote=False)


def warn_of_unknown_codes(column: pd.Series, labels: Labels, notes: Notes) -> None:
    """For a column that is used as a quantity: codes whose label says that the value is unknown."""
    for code, label in labels.items():
        if not _UNKNOWN.search(plain_words(label)):
            continue
        n_rows = sum(n for value, n in column.value_counts().items() if id_key(value) == code)
        if n_rows:
            notes.warn(
                f"Column {column.name!r} has {code} in {counted(n_rows, 'row')}, which the file "
                f"labels {label!r}, and it was used as a number. Read it as missing with "
                f"na_values={{{column.name!r}: [{code}]}}."
            )
