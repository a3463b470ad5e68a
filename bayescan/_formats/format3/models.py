"""What format 3 changes in the records of the scans of users' own models."""

from bayescan._formats.format3.changes import Changes

CHANGES = Changes(
    records={
        "model_study": {
            "sites": "@sites",
            "name": "str",
            "ratio_name": "str?",
            "unit": "float",
            "linearised": "@linearised",
            "structure": "@structure",
            "sizes": "f[sites]",
            "counts_rows": "bool",
            "estimates": "f[sites]",
            "effects": "f[sites]",
            "held": "list:str",
        },
        "model_fit": {"study": "@model_study", "background": "@background"},
    }
)
