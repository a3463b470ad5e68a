"""A PyMC model's log density without the prior of one variable, as a function of one vector.

Importing this module imports PyMC, so the rest of the folder does so only when a scan starts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescan._common.arrays import Array, offsets_of
from bayescan._common.caches import prepare_pymc
from bayescan._common.errors import InputError, Notes, listing, suggestion
from bayescan._models.curvature import Evaluation

prepare_pymc()

import pymc as pm  # noqa: E402
import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pymc.initial_point import make_initial_point_fn  # noqa: E402
from pymc.logprob.basic import transformed_conditional_logp  # noqa: E402
from pymc.logprob.utils import replace_rvs_by_values  # noqa: E402
from pymc.pytensorf import rewrite_pregrad  # noqa: E402
from pytensor.graph import graph_replace  # noqa: E402
from pytensor.graph.traversal import ancestors  # noqa: E402

from bayescan._models.interpreter import (  # noqa: E402
    interpreted,
    loops_over_elements,
    vectorised_mode,
)

_MOST_PARAMETERS = 5_000
_MOST_LOOPED_ROWS = 5_000  # Beyond this, compiling is quicker than a loop in Python.


def pymc_model(model: Any) -> Any:
    """The model itself, or the one inside a Bambi model."""
    if type(model).__module__.startswith("bambi"):
        if not model.built:
            model.build()
        model = model.backend.model
    if not isinstance(model, pm.Model):
        raise InputError(f"model must be a PyMC or Bambi model, not {type(model).__name__}.")
    return model


def _site_labels(model: Any, name: str) -> tuple[str, tuple[Any, ...]]:
    """The name and the values of the variable's one coordinate."""
    unobserved = {variable.name: variable for variable in model.free_RVs + model.deterministics}
    if not isinstance(name, str) or name not in unobserved:
        vectors = [key for key, variable in unobserved.items() if variable.ndim == 1]
        raise InputError(
            f"The model has no unobserved variable {name!r}.{suggestion(name, vectors)} Give "
            f"var_name, the effect of each site. Its vectors are: {listing(vectors, 12) or 'none'}."
        )
    if unobserved[name].ndim != 1:
        raise InputError(
            f"{name!r} has {unobserved[name].ndim} dimensions, and a scan needs one value for each "
            "site. Make each effect a variable of its own, and use that in the likelihood."
        )
    if not unobserved[name].dtype.startswith("float"):
        raise InputError(f"{name!r} is discrete. A scan needs a continuous effect.")
    (dim,) = model.named_vars_to_dims.get(name, (None,))
    if dim is None or model.coords[dim] is None:
        raise InputError(
            f"{name!r} has no coordinate that says which site each value belongs to. Use "
            "pm.Model(coords={'site': ids}), and give the variable dims='site'."
        )
    return dim, model.coords[dim]


def _values_at(model: Any, overrides: dict[Any, Any]) -> dict[str, Array]:
    """The value variables, on the sampler's scale, where the free variables are as given."""
    with interpreted():
        return make_initial_point_fn(model=model, overrides=overrides, return_transformed=True)(0)


@dataclass(frozen=True, eq=False)
class Density:
    """The log density of what is left of a model when its site effects φ are given.

    A point is φ, then the other free `variables` on the sampler's unbounded scale, at `slices`.
    `factors` name the parts of the likelihood: observed variables and potentials.
    """

    model: Any
    name: str
    dim: str
    labels: tuple[Any, ...]
    variables: list[Any]
    slices: list[slice]
    factors: list[str]
    _function: Callable[[Array], list[Array]]

    @classmethod
    def of(cls, model: Any, name: str, notes: Notes) -> "Density":
        density = cls._without(model, name, [])
        if priors := density._priors_among_factors():
            notes.add(
                f"{listing(priors)} gave {name!r} and its negative the same density, and so "
                "counted as its prior, not as data."
            )
            return cls._without(model, name, priors)
        return density

    @classmethod
    def _without(cls, model: Any, name: str, left_out: list[str]) -> "Density":
        dim, labels = _site_labels(model, name)
        # After `pm.sample_posterior_predictive`, PyMC 5 lists an observed variable twice.
        distinct = dict.fromkeys(model.observed_RVs + model.potentials)
        factors = [factor for factor in distinct if factor.name not in left_out]
        effect = _source(model[name])
        reached = set(ancestors(factors, blockers=[effect]))
        if effect not in reached:
            raise InputError(
                f"The likelihood does not depend on {name!r}, so the data say nothing about it. "
                "Scan the variable that enters the observed variable's parameters."
            )
        variables = [rv for rv in model.free_RVs if rv in reached and rv is not effect]
        _check(variables, factors)
        n_sites = len(labels)
        start = _values_at(model, {})
        shapes = [start[model.rvs_to_values[rv].name].shape for rv in variables]
        ends = offsets_of(np.array([n_sites, *(np.prod(shape, dtype=int) for shape in shapes)]))
        slices = list(map(slice, ends[1:-1].tolist(), ends[2:].tolist()))
        if ends[-1] - n_sites > _MOST_PARAMETERS:
            raise InputError(
                f"The model has {ends[-1] - n_sites:,} parameters besides {name!r}, and the limit "
                f"is {_MOST_PARAMETERS:,}. Integrate effects of single rows out of the likelihood, "
                "as a negative binomial does for a Poisson model."
            )
        point = pt.tensor("point", shape=(int(ends[-1]),), dtype="float64")
        pieces = [point[part].reshape(shape) for part, shape in zip(slices, shapes, strict=True)]
        with interpreted():
            outputs = _graph(model, effect, point[:n_sites], variables, pieces, factors)
            outputs.insert(1, pytensor.grad(outputs[0], point))
            function = pm.compile([point], outputs, mode=vectorised_mode())
        with np.errstate(all="ignore"):
            n_rows = sum(rows.size for rows in function(np.zeros(ends[-1]))[2:])
        if n_rows > _MOST_LOOPED_ROWS and loops_over_elements(function):
            function = pm.compile([point], outputs)
        names = [factor.name for factor in factors]
        return cls(model, name, dim, labels, variables, slices, names, function)

    @property
    def n_sites(self) -> int:
        return len(self.labels)

    def __call__(self, point: Array) -> Evaluation:
        with np.errstate(all="ignore"):
            value, gradient, *rows = self._function(point)
        return Evaluation(float(value), gradient, np.concatenate(rows))

    def _by_factor(self, point: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.array([rows.sum() for rows in self._function(point)[2:]])

    def _point(self, overrides: dict[Any, Any]) -> Array:
        """With φ flat, at its mean."""
        model = self.model
        values = _values_at(model, overrides)
        with interpreted():
            (effect,) = model.replace_rvs_by_values([model[self.name]])
            at = pm.compile(model.value_vars, _tensor(effect), on_unused_input="ignore")
            level = at(**values).mean()
        others = [values[model.rvs_to_values[rv].name].ravel() for rv in self.variables]
        return np.concatenate([np.full(self.n_sites, level), *others])

    def _priors_among_factors(self) -> list[str]:
        """Potentials and pseudo-observations that are even in φ, as a prior is and data are not."""
        rng = np.random.default_rng(0)
        point = self._point({})
        point += rng.normal(0, 1e-3, len(point))
        effects = rng.normal(size=self.n_sites)
        minus, zero, plus = (
            self._by_factor(np.append(sign * effects, point[self.n_sites :])) for sign in (-1, 0, 1)
        )
        with np.errstate(invalid="ignore"):
            is_even = abs(plus - minus) < 1e-12 * abs(plus - zero)
            is_even &= np.isfinite(plus - zero)
        return [name for name, even in zip(self.factors, is_even, strict=True) if even]

    def hyperparameters(self) -> list[Any]:
        """The variables that act only through others, such as the sd of hospital effects.

        Their joint mode with those others is useless: the sd is 0 or huge. They are recognised by
        leaving the likelihood as it is while every other variable is at the centre of its prior.
        """
        rng = np.random.default_rng(0)
        centre = self._point(dict.fromkeys(self.model.free_RVs, "support_point"))
        centre[: self.n_sites] += rng.normal(0, 1e-3, self.n_sites)
        before = self(centre).rows
        found = []
        for variable, part in zip(self.variables, self.slices, strict=True):
            moved = centre.copy()
            moved[part] += rng.uniform(0.1, 0.2, len(moved[part]))
            if np.isfinite(before).all() and np.array_equal(self(moved).rows, before):
                found.append(variable)
        return found

    def start(self, idata: Any, needed: list[Any]) -> Array:
        """The posterior means, as far as `idata` has them. It must have those `needed`."""
        if idata is None:
            return self._point({})
        try:
            posterior = idata["posterior"]
        except (KeyError, TypeError, IndexError):
            raise InputError("idata must be what pm.sample returned, with a posterior.") from None
        means = {
            rv: posterior[rv.name].mean(("chain", "draw")).to_numpy()
            for rv in self.model.free_RVs
            if rv.name in posterior and rv.dtype.startswith("float")
        }
        way_out = "Give this model's posterior, or leave idata out."
        if missing := [rv.name for rv in needed if rv not in means]:
            raise InputError(f"idata has no draws of {listing(missing)}. {way_out}")
        try:
            point = self._point(means)
        except (TypeError, ValueError, AssertionError):
            point = np.empty(0)
        if len(point) != max([self.n_sites, *(part.stop for part in self.slices)]):
            raise InputError(
                f"The variables in idata have other shapes than the model's. {way_out}"
            )
        return point

    def sample(self, seed: int, progress: bool) -> Any:
        return pm.sample(
            500,
            tune=500,
            chains=2,
            cores=1,
            random_seed=seed,
            progressbar=progress,
            model=self.model,
        )


def _source(variable: Any) -> Any:
    """What a Deterministic merely names. The likelihood may use either."""
    while variable.owner and str(variable.owner.op) in ("Identity", "ViewOp"):
        variable = variable.owner.inputs[0]
    return variable


def _check(variables: list[Any], factors: list[Any]) -> None:
    if discrete := [rv.name for rv in variables if not rv.dtype.startswith("float")]:
        raise InputError(
            f"The model has discrete parameters: {listing(discrete)}. The scan needs gradients, "
            "so sum them out of the likelihood, as pm.Mixture does. If they stand for missing "
            "outcomes, drop those rows."
        )
    if any("Minibatch" in type(factor.owner.op).__name__ for factor in factors):
        raise InputError("The model uses minibatches. Build it on all the rows for a scan.")


def _tensor(variable: Any) -> Any:
    """Without the named dimensions of `pymc.dims`."""
    return variable if isinstance(variable, pt.TensorVariable) else variable.values


def _typed_like(variable: Any, values: Any) -> Any:
    values = pt.specify_shape(values.astype(variable.dtype), variable.type.shape)
    if isinstance(variable, pt.TensorVariable):
        return values
    from pytensor.xtensor import as_xtensor

    return as_xtensor(values, dims=variable.dims)


def _graph(
    model: Any,
    effect: Any,
    effects: Any,
    variables: list[Any],
    pieces: list[Any],
    factors: list[Any],
) -> list[Any]:
    """The total log density, then each factor's log density by row.

    This is `pm.do` and `Model.logp` in one. `pm.do` itself refuses models with initial values, and
    does not prune those with potentials.
    """
    given = effect.type()
    originals = variables + factors
    copies = dict(
        zip(originals, graph_replace(originals, {effect: given}, strict=False), strict=True)
    )
    random = [each for each in originals if each not in model.potentials]
    maps = {
        "rvs_to_values": {copies[rv]: model.rvs_to_values[rv] for rv in random},
        "rvs_to_transforms": {copies[rv]: model.rvs_to_transforms[rv] for rv in random},
    }
    terms = transformed_conditional_logp([copies[rv] for rv in random], **maps) if random else []
    terms += replace_rvs_by_values([copies[each] for each in originals[len(random) :]], **maps)
    terms = [_tensor(term).ravel() for term in terms]
    inputs = [given, *(model.rvs_to_values[rv] for rv in variables)]
    parts = {
        old: _typed_like(old, new) for old, new in zip(inputs, [effects, *pieces], strict=True)
    }
    terms = graph_replace(terms, parts, strict=False)
    return rewrite_pregrad([sum(term.sum() for term in terms), *terms[len(variables) :]])
