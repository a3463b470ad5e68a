"""The records of a multi-state analysis, which format 3 adds."""

from bayescan._formats.format3.changes import Changes

CHANGES = Changes(
    records={
        "course": {
            "states": "list:any",
            "clock": "str",
            "history_terms": "list:str",
            "patients": "table[followed]",
            "site": "i[followed]",
            "weight": "f[followed]",
        },
        "transitions": {
            "course": "@course",
            "pairs": "i[transitions,two]",
            "is_scanned": "b[transitions]",
            "findings": "list:@findings",
            "fits": "list:@fit",
            "alpha": "float",
            "notes": "@notes",
            "versions": "map:str",
        },
    }
)
