"""Notes are typed values, where format 2 had their text alone."""

import re

from bayescan._formats.archive import Record
from bayescan._formats.format3.changes import Changes

# Format 2 recognised the notes that the methods report by these words.
_REPORTED = re.compile(
    r"Dropped|Kept|Left out|left out|Follow-up was cut|zero duration|closing date|count as censored"
)
_EXCLUDING = re.compile(r"[Dd]ropped|eft out|who entered later")
_OF_SCAN = re.compile(r"\b([Cc]lusters?|[Ww]indows?|replicates|[Cc]hains)\b")


def _note(text: str, category: str) -> Record:
    methods = ""
    if _REPORTED.search(text):
        first_sentence = text.split(". ")[0].rstrip(".") + "."
        methods = re.sub(
            r"^(Dropped|Kept|Counted|Left)", lambda verb: f"We {verb[0].lower()}", first_sentence
        )
    fields = {
        "text": text,
        "category": category,
        "methods": methods,
        "excludes": bool(methods and _EXCLUDING.search(text)),
        "is_of_scan": bool(_OF_SCAN.search(text)),
    }
    return Record("note", fields)


def _notes(old: Record) -> Record:
    remarks = [_note(text, "") for text in old["remarks"]]
    doubts = [_note(text, category) for category, text in old["doubts"]]
    return Record("notes", {"entries": remarks + doubts})


CHANGES = Changes(
    records={
        "notes": {"entries": "list:@note"},
        "note": {
            "text": "str",
            "category": "str",
            "methods": "str",
            "excludes": "bool",
            "is_of_scan": "bool",
        },
    },
    rewritten={"notes": _notes},
)
