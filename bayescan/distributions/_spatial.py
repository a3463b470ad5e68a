"""The Leroux, intrinsic CAR and BYM2 fields as PyMC distributions."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from bayescan._common import limits
from bayescan._field.algebra.scaling import Laplacian, scaled_laplacian
from bayescan.distributions._fields import Field, IntrinsicField, LerouxField, MixedField
from bayescan.distributions._neighbours import adjacency_of
from bayescan.distributions._variables import as_floats, require, standard_draws


class FieldRV(SymbolicRandomVariable):
    """σ times a `field`. The intrinsic field has ρ = 1."""

    extended_signature = "[rng],[size],(),()->[rng],(n)"
    field: Field
    centred: bool

    @classmethod
    def rv_op(
        cls, sigma: Any, rho: Any, *, field: Field, centred: bool, size: Any = None, rng: Any = None
    ) -> Any:
        inputs = [normalize_rng_param(rng), normalize_size_param(size)]
        inputs += [as_floats(sigma), as_floats(rho)]
        rng = inputs[0].type()
        size = inputs[1]
        sigma = inputs[2].type()
        rho = inputs[3].type()
        batch_shape = pt.broadcast_shape(sigma, rho) if rv_size_is_none(size) else tuple(size)
        next_rng, noise = standard_draws(pm.Normal, (*batch_shape, field.laplacian.n_sites), rng)
        draws = sigma[..., None] * field.draw(noise, rho[..., None])
        draws = pt.specify_shape(draws, noise.type.shape)
        op = cls(inputs=[rng, size, sigma, rho], outputs=[next_rng, draws])
        op.field = field
        op.centred = centred
        return op(*inputs)

    def rebuild_rv(self, *args: Any, **kwargs: Any) -> Any:
        return self.rv_op(*args, field=self.field, centred=self.centred, **kwargs)


class LerouxRV(FieldRV):
    name = "Leroux"
    _print_name = ("Leroux", "\\operatorname{Leroux}")


class ICARRV(FieldRV):
    name = "ICAR"
    _print_name = ("ICAR", "\\operatorname{ICAR}")


class BYM2RV(FieldRV):
    name = "BYM2"
    _print_name = ("BYM2", "\\operatorname{BYM2}")


@_logprob.register(FieldRV)
def _log_density(op: FieldRV, values: Any, *inputs: Any, **kwargs: Any) -> Any:
    sigma, rho = inputs[2:]
    unit = op.field.log_density(values[0] / sigma[..., None], rho[..., None])
    return check_parameters(
        unit - op.field.n_free * pt.log(sigma),
        sigma > 0,
        op.field.allows(rho),
        msg="sigma > 0, 0 <= rho < 1",
    )


@_support_point.register(FieldRV)
def _zeros(op: FieldRV, rv: Any, *inputs: Any) -> Any:
    return pt.zeros_like(rv)


class _Coordinates(Transform):
    """What the sampler moves in place of the field, whose own density stays as it is.

    Centred, they span the support, and no more. Non-centred, they are independent standard normals
    under the prior. That takes a dense basis, so on a large map only σ is divided out.
    """

    ndim_supp = 1

    def __init__(self, field: Field, centred: bool) -> None:
        self.field = field
        self.centred = centred
        self.name = "zerosum" if centred else "noncentred"

    def forward(self, value: Any, *inputs: Any) -> Any:
        sigma, rho = (parameter[..., None] for parameter in inputs[2:])
        if self.centred:
            return self.field.project(value)
        if self.field.is_large:
            return self.field.project(value / sigma)
        return self.field.whiten(value / sigma, rho)

    def backward(self, value: Any, *inputs: Any) -> Any:
        sigma, rho = (parameter[..., None] for parameter in inputs[2:])
        if self.centred:
            return self.field.embed(value)
        if self.field.is_large:
            return sigma * self.field.embed(value)
        return sigma * self.field.unwhiten(value, rho)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        sigma, rho = inputs[2:]
        total = pt.zeros_like(value.sum(axis=-1))
        if not self.centred:
            total += self.field.n_free * pt.log(sigma)
            if not self.field.is_large:
                total -= self.field.log_determinant(rho[..., None]) / 2
        return total


@_default_transform.register(FieldRV)
def _coordinates(op: FieldRV, rv: Any) -> Transform | None:
    if op.centred and op.field.n_free == op.field.laplacian.n_sites:
        return None
    return _Coordinates(op.field, op.centred)


def _last_dim(dims: Any) -> str | None:
    return dims if dims is None or isinstance(dims, str) else dims[-1]


def _check(sigma: Any, rho: Any) -> None:
    require("sigma", sigma, lambda x: (x > 0) & np.isfinite(x), "above 0")
    require("rho", rho, lambda x: (x >= 0) & (x < 1), "at least 0 and below 1 (for 1, use ICAR)")


class _Spatial(pm.distributions.Continuous):
    def __new__(cls, name: str, sites: Any, *args: Any, weights: Any = None, **kwargs: Any) -> Any:
        adjacency = adjacency_of(sites, weights, _last_dim(kwargs.get("dims")))
        return super().__new__(cls, name, adjacency, *args, **kwargs)


class Leroux(_Spatial):
    """Leroux's conditional autoregressive field: one normal effect for each site.

    The mean is zero and the precision is (ρ L + (1 - ρ) I) / σ². L is the map's Laplacian, with
    each site's number of neighbours on its diagonal and -1 for each pair of neighbours. An island
    is independent of the rest, with variance σ² / (1 - ρ).

    Parameters
    ----------
    name : str
    sites : Sites, libpysal Graph or W, or SciPy sparse adjacency matrix
        With `dims`, the field follows the order of that coordinate, which is joined to the sites by
        id. Otherwise it follows the order of the sites.
    sigma : float or tensor
        The scale σ, above 0.
    rho : float or tensor
        The spatial correlation ρ, from 0 (independent) up to, but not including, 1.
    weights : optional
        Neighbours to use in place of those of a `Sites`, as for `scan_survival`.
    centred : bool
        The distribution is the same either way. By default the sampler moves standardised scores,
        which suits sites with few events. With hundreds of events a site, True is often faster.
    **kwargs
        As for any PyMC distribution, such as `dims`.

    Examples
    --------
    >>> import pymc as pm
    >>> sites = bs.simulate.grid(3, 3)
    >>> with pm.Model(coords={"site": sites.ids}):
    ...     phi = bs.distributions.Leroux("phi", sites, sigma=0.3, rho=0.8, dims="site")
    >>> phi.type.shape
    (9,)
    """

    rv_type = LerouxRV
    rv_op = LerouxRV.rv_op

    @classmethod
    def dist(
        cls,
        sites: Any,
        sigma: Any = 1.0,
        rho: Any = 0.5,
        *,
        weights: Any = None,
        centred: bool = False,
        **kwargs: Any,
    ) -> Any:
        _check(sigma, rho)
        field = LerouxField(Laplacian(adjacency_of(sites, weights)))
        return super().dist([sigma, rho], field=field, centred=centred, **kwargs)


class ICAR(_Spatial):
    """The intrinsic conditional autoregressive field, whose precision is L / σ².

    It sums to zero, exactly, in each connected group of sites, and its density is that on the
    fields which do. An island is independent of the rest, with variance σ².

    Parameters
    ----------
    name, sites, sigma, weights, centred, **kwargs
        As for `Leroux`.
    scaled : bool
        Scale L so that in each group the geometric mean of the sites' variances is σ².
    """

    rv_type = ICARRV
    rv_op = ICARRV.rv_op

    @classmethod
    def dist(
        cls,
        sites: Any,
        sigma: Any = 1.0,
        *,
        scaled: bool = False,
        weights: Any = None,
        centred: bool = False,
        **kwargs: Any,
    ) -> Any:
        _check(sigma, 0.0)
        adjacency = adjacency_of(sites, weights)
        field = IntrinsicField(scaled_laplacian(adjacency) if scaled else Laplacian(adjacency))
        return super().dist([sigma, 1.0], field=field, centred=centred, **kwargs)


class BYM2(_Spatial):
    """The field σ (√ρ u + √(1 - ρ) v), a mixture of a smooth map and of noise.

    u is a scaled `ICAR` field and v is independent and standard normal, so that σ is a site's
    typical standard deviation on any map. An island has variance σ².

    The sum has no sparse precision. On a map of more than 1,000 sites the model therefore also
    holds u, as ``{name}_spatial``, and unless `centred` also v, as ``{name}_noise``.

    Parameters
    ----------
    name, sites, sigma, weights, centred, **kwargs
        As for `Leroux`.
    rho : float or tensor
        The share of the variance that is spatial, from 0 up to, but not including, 1.

    References
    ----------
    Riebler, A., Sørbye, S. H., Simpson, D. and Rue, H. (2016). An intuitive Bayesian spatial model
    for disease mapping that accounts for scaling. Statistical Methods in Medical Research 25.
    """

    rv_type = BYM2RV
    rv_op = BYM2RV.rv_op

    def __new__(
        cls,
        name: str,
        sites: Any,
        sigma: Any = 1.0,
        rho: Any = 0.5,
        *,
        weights: Any = None,
        centred: bool = False,
        **kwargs: Any,
    ) -> Any:
        adjacency = adjacency_of(sites, weights, _last_dim(kwargs.get("dims")))
        if adjacency.shape[0] <= limits.MAX_DENSE_SITES:
            return super().__new__(cls, name, adjacency, sigma, rho, centred=centred, **kwargs)
        _check(sigma, rho)
        sigma = as_floats(sigma)[..., None]
        rho = as_floats(rho)[..., None]
        layout = {key: kwargs[key] for key in ("dims", "shape") if key in kwargs}
        spatial = ICAR(f"{name}_spatial", adjacency, scaled=True, centred=True, **layout)
        mean = sigma * pt.sqrt(rho) * spatial
        noise_sd = sigma * pt.sqrt(1 - rho)
        if centred or "observed" in kwargs:
            return pm.Normal(name, mean, noise_sd, **kwargs)
        noise = pm.Normal(f"{name}_noise", **({"shape": spatial.shape} | kwargs))
        return pm.Deterministic(name, mean + noise_sd * noise, dims=kwargs.get("dims"))

    @classmethod
    def dist(
        cls,
        sites: Any,
        sigma: Any = 1.0,
        rho: Any = 0.5,
        *,
        weights: Any = None,
        centred: bool = False,
        **kwargs: Any,
    ) -> Any:
        _check(sigma, rho)
        adjacency = adjacency_of(sites, weights)
        way_out = "Give it a name in a model, where it is sparse."
        limits.check_count(
            "sites in BYM2.dist", adjacency.shape[0], limits.MAX_SAMPLED_SITES, way_out
        )
        field = MixedField(scaled_laplacian(adjacency))
        return super().dist([sigma, rho], field=field, centred=centred, **kwargs)
