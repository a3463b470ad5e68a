"""The items of the STROBE statement, and where a report answers each."""

import pandas as pd

from bayescan._report.text.wording import Section, Table

_YOURS = "The data cannot tell. "
_ITEMS = {
    "1-5: aim, design and setting": f"{_YOURS}Describe the registry, the region and the dates.",
    "6, 13: participants": "Methods, under Data, count every exclusion. Add who was eligible.",
    "7, 8: variables": "Methods, under Outcome and Covariates. Add how each was measured.",
    "9: bias": "Follow-up compares losses inside and outside each area. Add other sources.",
    "10: study size": "The third answer gives the ratio that could have been detected, if none "
    "stands out.",
    "11: quantitative variables": "Methods, under Covariates and Model.",
    "12: statistical methods": "Methods. They also say how missing values were handled.",
    "14: descriptive data": "The table of the patients' covariates, and Methods, under Outcome.",
    "15: outcome data": "The table of inside and outside, and the observed curves.",
    "16: main results": "Areas, with adjusted ratios and absolute effects. The rates inside and "
    "outside are unadjusted.",
    "17: other analyses": "The test of proportional hazards, and the published method's results.",
    "18-22: discussion and funding": f"{_YOURS}An area that differs does not show a cause.",
}


def strobe_section() -> Section:
    rows = pd.DataFrame(_ITEMS.items(), columns=["Item", "Where it is, or what to add"])
    caption = (
        "The items of the STROBE statement for cohort studies, and where to look for each. "
        "A part that does not apply to this analysis is absent from the report."
    )
    return Section("Checklist for a paper", [Table(rows, caption)])
