"""The public interface of an effect."""

import hashlib
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds


class AreaEvidence(NamedTuple):
    """What the data say of each sampled area's effect, to a normal approximation, as tensors.

    Attributes
    ----------
    residual : the area's mean of z - x'β, less any effects that come before this one.
    variance : the sampling variance of that mean.
    spread : about how far the effects lie from 0.
    bend : if the likelihood has walls, a map that keeps effects of a given sd clear of them. It
        also returns the logarithm of its slope.
    """

    residual: Any
    variance: Any
    spread: Any
    bend: Callable[[Any, Any], tuple[Any, Any]] | None = None


class Effect:
    """The distribution of the area effects u in θ = x'β + u. Subclass it to add your own.

    Write `log_density`, which NUTS uses for the sampled areas, and `draw`, which predicts the
    others. Both get the parameters by name, and must describe the same distribution; a fit warns
    if they do not. Everything is on the normalised scale, where the outcome's spread is about 1
    whatever λ is.

    Attributes
    ----------
    name : str
    scales : tuple of str
        The parameters that have the effects' own unit; ("sigma_u",) by default. They get the
        library's prior for σ_u, and are reported on the same scale as the coefficients.
    parameters : dict
        Any parameters without a unit, with their bounds. Their prior is uniform. `priors=` can
        set that of any parameter by its name.
    independent : bool
        Whether the areas' effects are independent given the parameters. Then each area is drawn
        from a random stream of its own, and LOO can integrate its effect out.
    finite_moments : float or None
        The order below which the effect's moments are finite: ν for Student's t, or infinity if
        its tails are bounded or no heavier than the normal's. It decides whether an area without a
        sample has a finite mean. If it is None and κ can grow exponentially, such areas are
        flagged.
    symbol : str
        The name of the effects in PyMC and in `idata`; "u" by default.

    Examples
    --------
    >>> class StudentT(bf.Effect):
    ...     name = "Student-t"
    ...     independent = True
    ...     finite_moments = 4
    ...
    ...     def log_density(self, effects, areas, sigma_u):
    ...         return pm.logp(pm.StudentT.dist(nu=4, sigma=sigma_u), effects)
    ...
    ...     def draw(self, rng, areas, known, sigma_u):
    ...         return sigma_u * rng.standard_t(4, (len(known), len(areas)))
    >>> model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd", effects=StudentT())
    >>> model.summary().facts["Area effects"]
    'Student-t'
    """

    name: str = "custom"
    scales: tuple[str, ...] = ("sigma_u",)
    parameters: ClassVar[Bounds] = {}
    independent: bool = False
    finite_moments: float | None = None
    symbol: str = "u"

    def log_density(self, effects: Any, areas: pd.Index, *_: Any, **parameters: Any) -> Any:
        """The log density of the sampled areas' effects, as a PyTensor expression.

        `effects` is a tensor with one value for each of `areas`, and each parameter is a scalar
        tensor. Return one term for each area if they are independent, and any shape otherwise; the
        terms are summed. Keep the factors that depend on the parameters.

        Parameters
        ----------
        effects : tensor
            Of shape (areas,).
        areas : Index
            The areas' labels.
        **parameters : tensor
            Each of the effect's own, by name.

        Returns
        -------
        tensor
            The terms of the log density.
        """
        raise self._missing("log_density(self, effects, areas, ...)")

    def draw(
        self,
        rng: np.random.Generator,
        areas: pd.Index,
        known: pd.DataFrame,
        *_: Any,
        **parameters: Any,
    ) -> Array:
        """Draw the effects of `areas` given those that are `known`, as (draws, areas).

        `known` has one row for each posterior draw and one column for each sampled area. It has no
        columns when a predictive check asks for new effects of the sampled areas themselves. Each
        parameter is an array of shape (draws, 1). Take all randomness from `rng`.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of randomness.
        areas : Index
            The areas' labels.
        known : DataFrame
            The effects that are given.
        **parameters : array
            Each of the effect's own, by name.

        Returns
        -------
        ndarray
            Of shape (draws, areas).
        """
        raise self._missing("draw(self, rng, areas, known, ...)")

    def term(self, areas: pd.Index, evidence: AreaEvidence, *_: Any, **parameters: Any) -> Any:
        """Add the sampled areas' effects to the open PyMC model, and return them as a tensor.

        Override this, in place of `log_density`, if the effects are easier to build from PyMC
        variables of their own. By default NUTS moves their standardised distance from where the
        `evidence` puts them, so that neither precise data nor a small spread makes a funnel.

        Parameters
        ----------
        areas : Index
            The areas' labels.
        evidence : AreaEvidence
            Roughly, where each area's own data put its effect, and how precisely.
        **parameters : tensor
            Each of the effect's own, by name.

        Returns
        -------
        tensor
            Of shape (areas,).
        """
        import pymc as pm

        total_variance = evidence.spread**2 + evidence.variance
        mean = evidence.spread**2 / total_variance * evidence.residual
        sd = evidence.spread * pm.math.sqrt(evidence.variance / total_variance)
        effects = mean + sd * pm.Flat(f"{self.symbol}_whitened", shape=len(areas))
        log_jacobian = pm.math.sum(pm.math.log(sd))
        if evidence.bend is not None:
            effects, log_slopes = evidence.bend(effects, sd)
            log_jacobian += pm.math.sum(log_slopes)
        log_density = pm.math.sum(self.log_density(effects, areas, **parameters))
        pm.Potential(f"{self.symbol}_density", log_density + log_jacobian)
        return effects

    def settings(self) -> dict[str, Any]:
        """What a saved fit records, so that `bf.load` can refuse an effect that is set otherwise.

        By default the instance's attributes: numbers and text as they are, and a digest of tables.
        """
        return {name: _recorded(value) for name, value in vars(self).items()}

    def describe(self) -> str:
        """The name and settings, for summaries and the report."""
        settings = [f"{name} = {value}" for name, value in self.settings().items()]
        return f"{self.name} ({', '.join(settings)})" if settings else self.name

    def __repr__(self) -> str:
        return f"<effect {self.describe()!r}>"

    def _missing(self, method: str) -> BayesFHError:
        return BayesFHError(f"The effect {self.name!r} needs a method {method}.")


def _recorded(value: Any) -> Any:
    """A setting as a value that JSON keeps, and that is the same in another process."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        content = pd.util.hash_pandas_object(value).tolist()
    elif isinstance(value, np.ndarray):
        content = value.tolist()
    elif isinstance(value, dict):
        content = sorted((str(key), str(_recorded(item))) for key, item in value.items())
    elif isinstance(value, set | frozenset):
        content = sorted(str(_recorded(item)) for item in value)
    elif isinstance(value, list | tuple):
        content = [_recorded(item) for item in value]
    else:
        return type(value).__name__
    return f"{type(value).__name__} {hashlib.sha256(repr(content).encode()).hexdigest()[:12]}"
