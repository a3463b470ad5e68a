"""What format 3 changes in the records of what a scan found.

Clusters are judged together, and replicates may stop early. An older result has no `standing` and
no `cluster_scale`, and so is filtered by the test that made it.
"""

import math

from bayescan._formats.format3.changes import Added, Changes

CHANGES = Changes(
    added={
        "findings": {
            "standing": Added("list:@cluster?"),
            "further_maxima": Added("list:f[_]", lambda old: []),
            "published": Added("list:@cluster", lambda old: []),
            "variation": Added("map:float?"),
            "p_flat": Added("float", math.nan),
            "detectable": Added("float", math.nan),
            "n_kept": Added("list:int", lambda old: []),
        },
        "background": {"cluster_scale": Added("float?")},
    },
    retyped={"findings": {"maxima": "list:f[_]", "null_distribution": "f[_]"}},
)
