"""What the area-level and unit-level posteriors share."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayesfh.analytic.search import profile
from bayesfh.bayes.convergence import Convergence, chain_statistics, piled_on_bounds
from bayesfh.bayes.draws import Draws, RunningMean, batch_size
from bayesfh.errors import warn
from bayesfh.fits import storage
from bayesfh.fits.fit import Fit, likelihood_curve
from bayesfh.fits.residuals import Point
from bayesfh.fits.sampling import Run, draw
from bayesfh.reporting.display import Summary
from bayesfh.results.checks import Check
from bayesfh.runtime.arrays import Array, as_columns
from bayesfh.runtime.workers import one_blas_thread

MOST_POINTWISE_VALUES = 50_000_000
POINTWISE_GROUPS = ("log_likelihood", "posterior_predictive")

type Variables = dict[str, tuple[tuple[str, ...], Array]]
"""By name, the dimensions besides chain and draw, and the draws."""


@dataclass(frozen=True)
class PriorRecord:
    """What a fit keeps of its priors. A user's own are code, so a file holds only this.

    Attributes
    ----------
    moments : the order below which moments are finite, for the sampled areas and for the others.
    """

    preset: str | None
    text: dict[str, str]
    flat_beta: bool
    moments: tuple[float, float]


class Posterior(Fit):
    """A posterior of either model, from either engine.

    Attributes
    ----------
    seed : int
        The seed that was given or picked.
    """

    _problem_type: ClassVar[Any]
    _scales_of_sampled: ClassVar[tuple[str, ...]]

    def __init__(self, problem: Any, draws: Draws, run: Run, priors: PriorRecord, notes: tuple[str, ...] = ()) -> None:
        self._problem, self._data, self._draws, self._run, self._priors = (problem, problem.data, draws, run, priors)
        self.seed, self.notes = run.seed, notes
        self._knows_priors = True

    @classmethod
    @one_blas_thread()
    def _sample(cls, data: Any, priors: Any, run: Run, progress: bool | None) -> Self:
        notes = list(data.notes)
        problem = cls._problem_type(data, priors, notes)
        draws, doubts = draw(problem, run, progress)
        record = PriorRecord(
            priors if isinstance(priors, str) else None,
            {name: prior.describe() for name, prior in problem.priors.items()},
            problem.priors["beta"].distribution is None,
            (problem.moment_limit(cls._scales_of_sampled), problem.moment_limit(problem.scales)),
        )
        fit = cls(problem, draws, run, record)
        fit.notes = (*notes, *map(warn, doubts + fit._lost_moments(fit._known_in_sample) + fit._strain_notes()))
        return fit

    @property
    @abstractmethod
    def _known_in_sample(self) -> Array:
        """For the areas known at the time of fitting, whether each has a sample."""

    @abstractmethod
    def _effects(self) -> Variables:
        """The posterior's variables by area."""

    @abstractmethod
    def _observations(self) -> tuple[str, pd.Index, Array]:
        """The observations' dimension, their labels in the user's order, and their positions in the fit's order."""

    @abstractmethod
    def _log_likelihood(self, draws: Draws) -> Array:
        """Pointwise, in the fit's order."""

    def _log_score(self, draws: Draws) -> Array:
        """The pointwise predictive density by which transformations are ranked."""
        return self._log_likelihood(draws)

    @abstractmethod
    def _predictive(self) -> Array:
        """One replicated data set for each draw, in the fit's order."""

    @abstractmethod
    def _eb(self) -> Any:
        """The REML fit within the posterior's bounds."""

    @abstractmethod
    def _eb_criterion(self) -> Callable[[dict[str, float]], float]:
        """The REML profile log-likelihood of the shape."""

    def _moment_limits(self, in_sample: Array) -> Array:
        return np.where(in_sample, *self._priors.moments)

    def _lost_moments(self, in_sample: Array) -> list[str]:
        limits = self._moment_limits(in_sample)
        if limits.min() > 2:
            return []
        order = 1 if limits.min() <= 1 else 2
        where = "every area" if (limits <= order).all() else "areas without a sample"
        cause, cure = ("the priors on the scales have too heavy a tail", "use the default priors")
        if self._data.link.has_pole({name: np.array(self._problem.priors[name].low) for name in self._problem.bounds}):
            cause, cure = "κ has a pole when λ is below 0", "keep λ at or above 0"
        return [
            f"The posterior {'mean' if order == 1 else 'variance'} is infinite for {where}, because {cause}. Draws "
            f"hide this and give a finite but unstable number. Report the median and the interval, or {cure}."
        ]

    @property
    def _batch(self) -> int:
        return batch_size(len(self._draws), not self._draws.stats)

    def _variables(self, beta: Array, unit: Array | float) -> Variables:
        """The coefficients as given, the scales times `unit`, and the shape parameters."""
        found: Variables = {"beta": (("coefficient",), beta)}
        found |= {name: ((), values * unit) for name, values in self._draws.scales.items()}
        return found | {name: ((), values) for name, values in self._draws.shape.items()}

    def _parameters(self) -> Variables:
        draws, link = self._draws, self._data.link
        unit = draws.spread * link.textbook(draws.shape)[0]
        beta = self._problem.coefficients(
            draws.beta, draws.centre[:, None], draws.spread[:, None], as_columns(draws.shape)
        )
        found = self._variables(beta, unit)
        return found | {f"{name}_normalised": ((), values) for name, values in draws.scales.items() if draws.shape}

    def _in_outcome_units(self) -> Variables:
        """The textbook scale's unit changes with λ by orders of magnitude, so it would hide what the data say."""
        draws, normaliser, design = self._draws, self._problem.normaliser, self._data.design
        level = 0.0 if design.constant is None else normaliser.middle * design.constant
        return self._variables(design.coefficients(normaliser.size * draws.beta + level), normaliser.size)

    def _groups(self, by_area: bool, pointwise: bool) -> dict[str, Any]:
        import xarray as xr

        dimension, labels, positions = self._observations()
        draws, outcome = self._draws, self._data.design.formula.outcome
        coords = {"chain": np.arange(draws.chains), "draw": np.arange(len(draws) // draws.chains), dimension: labels}
        coords["coefficient"] = self._data.design.names
        outcome = "outcome" if outcome in (*coords, "area") or "/" in outcome else outcome

        def dataset(variables: Variables, **own: Any) -> Any:
            found = {
                name: (("chain", "draw", *dims), v.reshape(draws.chains, -1, *v.shape[1:]))
                for name, (dims, v) in variables.items()
            }
            used = {dim for dims, _ in found.values() for dim in dims}
            return xr.Dataset(found, {dim: np.asarray((coords | own)[dim]) for dim in sorted(used)})

        groups = {
            "posterior": dataset(self._parameters() | (self._effects() if by_area else {}), area=self._data.labels)
        }
        groups["observed_data"] = xr.Dataset(
            {outcome: (dimension, self._observed[positions])}, {dimension: np.asarray(labels)}
        )
        if draws.stats:
            groups["sample_stats"] = dataset({name: ((), values) for name, values in draws.stats.items()})
        if pointwise:
            for name, values in zip(POINTWISE_GROUPS, (self._log_likelihood(draws), self._predictive()), strict=True):
                groups[name] = dataset({outcome: ((dimension,), values[:, positions])})
        return groups

    def _fits(self, width: int) -> bool:
        return len(self._draws) * width <= MOST_POINTWISE_VALUES

    @cached_property
    def idata(self) -> Any:
        """The posterior as ArviZ takes it, built on first use.

        "beta", "sigma_u" and "sigma_e" are on the transformation's textbook scale, whose unit changes with a
        random λ. The log-likelihood is on the outcome's own scale, so LOO can compare transformations.
        """
        import xarray as xr

        pointwise = self._fits(len(self._observed))
        if not pointwise:
            warn(
                f"idata leaves out what would take over {MOST_POINTWISE_VALUES:,} values. "
                "Fit with fewer draws to get it all."
            )
        return xr.DataTree.from_dict(self._groups(self._fits(len(self._data.labels)), pointwise))

    def _groups_to_save(self, pointwise: bool) -> dict[str, Any]:
        groups = self._groups(self._fits(len(self._data.labels)), pointwise)
        return {
            name: group.assign_coords(
                {dim: list(map(str, group[dim].values)) for dim in group.dims if group[dim].dtype == object}
            )
            for name, group in groups.items()
        }

    def summary(self) -> Summary:
        """The model, its priors, and the parameters with 95% intervals and convergence statistics."""
        parameters = self._in_outcome_units() if self._draws.shape else self._parameters()
        values = np.column_stack([values for _, values in parameters.values()])
        running = RunningMean(self._batch)
        running.add(values)
        lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
        table = pd.DataFrame(
            {
                "mean": running.mean,
                "sd": np.sqrt(running.variance),
                "lower": lower,
                "upper": upper,
                "mcse": running.mcse,
            },
            pd.Index([*self._data.design.names, *list(parameters)[1:]], name="parameter"),
        )
        if self._draws.stats:
            table["r_hat"], table["ess"] = chain_statistics(values, self._draws)
        priors = {f"Prior of {name}": text for name, text in self._priors.text.items()}
        scale = [
            "With λ random, coefficients and scales are shown in the outcome's own units, as they act on a typical "
            "value. In idata they are on the transformed scale."
        ] * bool(self._draws.shape)
        return Summary("Posterior", self._facts(**priors, Engine=self._run.describe()), table, [*self.notes, *scale])

    def _provenance(self) -> dict[str, str]:
        return {"Seed": str(self.seed)} | super()._provenance()

    def _own_checks(self) -> list[Check]:
        state = Convergence.of(self._draws)
        finding = f"{state.divergences} divergences, largest R-hat {state.r_hat:.3f}, smallest ESS {state.ess:,.0f}"
        finding = finding if self._draws.stats else f"{len(self._draws):,} independent draws from the grid"
        found = [Check("convergence", bool(state.problems()), finding, " ".join(state.problems()))]
        if self._draws.shape:
            piled = piled_on_bounds(self._draws, self._problem.priors)
            ends = "; ".join(
                "{} from {:.3g} to {:.3g}".format(k, *np.quantile(v, [0.025, 0.975]))
                for k, v in self._draws.shape.items()
            )
            found.append(Check("shape at a bound", bool(piled), f"95% interval of {ends}", " ".join(piled)))
        return found

    def _point(self) -> Point:
        shape = {name: values.mean(keepdims=True) for name, values in self._draws.shape.items()}
        centre, spread = (float(values[0]) for values in self._problem.normaliser.line(shape, 1))
        scales = {name: float(np.median(values)) * spread for name, values in self._draws.scales.items()}
        return Point({name: float(values[0]) for name, values in shape.items()}, centre, **scales)

    def _shape_table(self, name: str) -> pd.DataFrame:
        values, (low, high) = self._draws.shape[name], self._problem.bounds[name]
        span = max(low, values.mean() - 4.5 * values.std()), min(high, values.mean() + 4.5 * values.std())
        density, edges = np.histogram(values, 40, span, density=True)
        points = (edges[1:] + edges[:-1]) / 2
        curve = likelihood_curve(profile(self._eb_criterion(), self._problem.bounds, name), points)
        return pd.DataFrame({name: points, "posterior": density, "likelihood": curve})

    def _state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return {"run": asdict(self._run), "priors": asdict(self._priors)}, storage.flatten(self._draws)

    @classmethod
    def _restore(cls, data: Any, header: dict[str, Any], values: dict[str, Any]) -> Self:
        priors, run = PriorRecord(**header["priors"]), Run(**header["run"])
        draws = Draws(
            run.chains, values.pop("shape", {}), **{name: values[name] for name in values if name != "chains"}
        )
        if draws.stats:
            draws = replace(draws, stats=draws.stats | {"diverging": draws.stats["diverging"] > 0})
        fit = cls(cls._problem_type(data, priors.preset or "default", []), draws, run, priors)
        fit._knows_priors = priors.preset is not None
        return fit
