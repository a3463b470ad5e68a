"""Building a PyMC model from code that must not import PyMC until then."""

import warnings
from typing import Any

from bayescan._common.caches import prepare_pymc
from bayescan._common.errors import FitWarning
from bayescan._survival.hazards.likelihood import Hazards
from bayescan._survival.outcomes.registry import why_not_generative


def pymc_model_of(likelihood: Hazards, *, is_centred: bool = False) -> Any:
    prepare_pymc()
    from bayescan._survival.sampling.pymc_model import build_model

    why_not = why_not_generative(likelihood.model.cohort)
    if why_not:
        warnings.warn(
            f"This model is not generative, since {why_not}. Its likelihood is a pm.Potential: it "
            "can be sampled, but it has no predictive draws and no pointwise log-likelihood.",
            FitWarning,
            stacklevel=4,
        )
    return build_model(likelihood, is_centred=is_centred)
