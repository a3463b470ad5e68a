"""Checking the survival keywords, whether or not the chosen method comes to use them."""

import math
import os
from typing import Any

from bayescan._common.errors import InputError, number_within
from bayescan._field.priors import Priors
from bayescan._survival.keywords import ModelKeywords, ScanModelKeywords
from bayescan._survival.model.options import ModelOptions
from bayescan._survival.sampling.options import Sampling


def checked_model(model: ModelKeywords, patients: Any) -> ModelOptions:
    """The model's options, once each is known to be valid."""
    for name, kind in (("priors", Priors), ("sampling", Sampling)):
        value = getattr(model, name)
        if value is not None and not isinstance(value, kind):
            raise InputError(f"{name} must be a bayescan.{kind.__name__}, not {value!r}.")
    if isinstance(model, ScanModelKeywords):
        threshold = model.bayes_factor_threshold
        number_within("bayes_factor_threshold", threshold, 0, math.inf, ends="(]")
    _check_not_case_weights(model.weights, patients)
    return ModelOptions(**vars(model))


def _check_not_case_weights(weights: Any, patients: Any) -> None:
    """Other survival software calls the weights of patients `weights`."""
    if isinstance(weights, str | os.PathLike):
        is_column = os.fspath(weights) in list(getattr(patients, "columns", ()))
        is_for_patients = is_column and not os.path.exists(weights)
    else:
        is_numeric = getattr(getattr(weights, "dtype", None), "kind", "") in ("i", "u", "f")
        is_for_patients = is_numeric and weights.ndim == 1
    if is_for_patients:
        raise InputError(
            "weights says which sites are neighbours. For the weights of patients, name their "
            "column in case_weight_col."
        )
