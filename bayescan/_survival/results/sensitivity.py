"""A frailty scan's conclusions under other priors for its model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import pandas as pd

from bayescan._common.errors import UnheardNotes
from bayescan._common.threads import serial_blas, thread_count
from bayescan._engine.replicates import Resources
from bayescan._field.priors import Priors
from bayescan._inference.asking import judged_again
from bayescan._inference.findings import Findings
from bayescan._inference.joint import JointTest
from bayescan._inference.rounds import Round
from bayescan._survival.model.frailty import FrailtyScan


def _alternatives(used: Priors) -> dict[str, Priors]:
    alternatives = {
        "model: the thesis's": Priors(),
        "model: weakly informative": Priors.weakly_informative(),
        "model: α's variance 1": replace(used, cluster_variance=1.0),
    }
    return {label: priors for label, priors in alternatives.items() if priors != used}


def _selection(scan: FrailtyScan) -> dict[str, Any]:
    posterior = scan.kept.posterior
    return {
        "log_bayes_factor": scan.candidates[0].log_bayes_factor if scan.candidates else None,
        "hypothesis": "H0" if posterior.window is None else "H1",
        "sigma2": posterior.sigma2,
    }


def with_model_priors(findings: Findings, table: pd.DataFrame) -> pd.DataFrame:
    """The `table` of the test's priors, and rows for models that are fitted again by Laplace."""
    scan = cast(FrailtyScan, findings.fit)
    resources = Resources(thread_count(None))
    rows = []
    for label, priors in _alternatives(scan.study.priors).items():
        study = replace(scan.study, priors=priors, sampling=None, earlier=None, is_brief=False)
        with serial_blas():
            round_ = Round.run(study, findings.settings, 0, resources, UnheardNotes())
            joint = JointTest(round_, [], round_.maxima[1:])
            joint.run()
            judged = judged_again(findings, joint, label)
        rows += [row | _selection(cast(FrailtyScan, round_.fit)) for row in judged]
    return pd.concat([table.assign(**_selection(scan)), pd.DataFrame(rows)], ignore_index=True)
