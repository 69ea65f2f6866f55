"""What the area-level and unit-level posteriors share."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesfh.analytic.numerics.search import Criterion, profile, unit_area_likelihood
from bayesfh.choices import Scale
from bayesfh.data.prepared import ModelData
from bayesfh.data.units import UnitData
from bayesfh.diagnostics.checks import strain_notes
from bayesfh.diagnostics.diagnosis import Check
from bayesfh.diagnostics.effect_check import effect_doubts
from bayesfh.diagnostics.posterior_checks import posterior_checks, posterior_point
from bayesfh.diagnostics.residuals import Point
from bayesfh.diagnostics.sensitivity import Sensitivity, other_priors, prior_sensitivity
from bayesfh.display.summary import Summary
from bayesfh.engines.convergence import piled_on_bounds
from bayesfh.engines.run import Extension, Run
from bayesfh.engines.sample import PosteriorSample, PriorRecord, chosen_engine, draw_posterior
from bayesfh.errors import BayesFHError, warn
from bayesfh.estimates.estimates import Estimates
from bayesfh.estimates.quantity import CHAINS_APART
from bayesfh.estimates.table import EstimateTable
from bayesfh.model.draws import Draws
from bayesfh.model.finite_moments import lost_moments
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.prior_choice import PriorChoice
from bayesfh.model.priors import HORSESHOE
from bayesfh.model.specification import Specification
from bayesfh.results.fit import Fit, Record
from bayesfh.results.inference_data import (
    MOST_VALUES,
    arviz_groups,
    fits_in_memory,
    with_text_labels,
)
from bayesfh.results.parameters import parameter_table, scale_facts
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.storage.early_weights import early_likelihood_weights
from bayesfh.storage.saved_fit import SavedFit

if TYPE_CHECKING:
    import xarray as xr

_HOPELESS_R_HAT = 1.5


@one_blas_thread()
def sample_posterior[D: ModelData](
    spec: Specification[D],
    priors: PriorChoice,
    run_for: Callable[[NormalisedModel], Run],
    progress: bool | None,
    user_model: Any = None,
) -> tuple[PosteriorSample[D], Record]:
    """Draw from the posterior, and warn of whatever is wrong with it."""
    notes = list(spec.data.notes)
    model = NormalisedModel.of(spec, priors, notes)
    model.check_flat_coefficients()
    sample, problems = draw_posterior(model, priors, run_for(model), progress, user_model)
    in_sample = np.isin(np.arange(len(spec.data.labels)), spec.data.sample)
    remarks = piled_on_bounds(sample.draws, model)
    remarks += lost_moments(model, sample.moment_limits(in_sample))
    remarks += strain_notes(spec)
    doubts = effect_doubts(spec, notes)
    if problems:
        is_hopeless = sample.convergence.r_hat > _HOPELESS_R_HAT
        doubts[CHAINS_APART if is_hopeless else "convergence"] = " ".join(problems)
    return sample, Record.of(notes, remarks, doubts)


class Counterpart(NamedTuple):
    """A posterior's estimates by empirical Bayes, or None and why not; else how they differ."""

    table: EstimateTable | None
    remark: str


class PosteriorFit[D: ModelData](Fit[D]):
    """A posterior of either model, from any engine.

    Attributes
    ----------
    seed : int
        The seed that was given or picked.
    """

    def __init__(self, sample: PosteriorSample[D], record: Record) -> None:
        super().__init__(sample.model.spec, record)
        self.seed = sample.run.seed
        self._sample = sample
        self._draws = sample.draws

    @abstractmethod
    def _by_area(self) -> dict[str, Array]:
        """The variables of `idata` that have one column for each area."""

    @abstractmethod
    def _predictive(self) -> Array:
        """One replicated data set for each draw."""

    @abstractmethod
    def _profile_criterion(self) -> Criterion:
        """The REML profile log-likelihood of the shape, under normal effects and errors."""

    def summary(self, scale: Scale | None = None) -> Summary:
        """The model, its priors, and the parameters with 95% intervals and convergence statistics.

        Parameters
        ----------
        scale : {"transformed", "outcome"}, optional
            Of the coefficients and standard deviations. "transformed" is that of h(y), as in
            `idata` and `fit_eb`. "outcome" divides by the typical slope of h, which gives the
            outcome's own units. It is the default if λ is random, as the unit of h changes with λ.

        Returns
        -------
        Summary
            It prints as text, and `to_frame` gives its table.
        """
        if scale is None:
            scale = "outcome" if self._draws.shape else "transformed"
        sample = self._sample
        facts = self._facts()
        facts |= {f"Prior of {name}": text for name, text in sample.priors.text.items()}
        if sample.extension is not None:
            facts["PyMC model"] = sample.extension.describe()
        facts["Engine"] = sample.run.describe()
        facts |= scale_facts(self._data.link, scale)
        return Summary("Posterior", facts, parameter_table(sample, scale), list(self.notes))

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The posterior as ArviZ takes it, built on first use.

        "beta", "sigma_u" and "sigma_e" are on the transformed scale, as in
        `summary(scale="transformed")`. The log-likelihood is on the outcome's own scale, so LOO can
        compare transformations. The group "log_prior" serves `az.psense`.
        """
        import xarray as xr

        pointwise = fits_in_memory(self._sample, len(self._data.y))
        if not pointwise:
            warn(
                f"idata leaves out what would take over {MOST_VALUES:,} values. Fit with fewer "
                "draws to get it all."
            )
        return xr.DataTree.from_dict(self._groups(pointwise))

    def _groups(self, pointwise: bool) -> dict[str, Any]:
        by_area = self._by_area() if fits_in_memory(self._sample, len(self._data.labels)) else {}
        return arviz_groups(self._sample, by_area, self._predictive() if pointwise else None)

    def _arviz_groups(self, pointwise: bool) -> Mapping[str, Any]:
        return {name: with_text_labels(group) for name, group in self._groups(pointwise).items()}

    @property
    def _uses_weights(self) -> bool:
        return self._spec.likelihood_weights is not None

    def provenance(self) -> dict[str, str]:
        return {"Seed": str(self.seed)} | super().provenance()

    def _method(self) -> dict[str, str]:
        return {"Method": f"posterior mean ({self._sample.run.describe()})"}

    def _sensitivity(
        self, priors: Mapping[str, PriorChoice] | None, predict: Callable[[Self], Estimates]
    ) -> Sensitivity:
        def quickest(model: NormalisedModel) -> Run:
            return Run.of(chosen_engine(model, "fast"), self.seed)

        def estimates_under(choice: PriorChoice) -> Estimates:
            return predict(self._with_sample(*sample_posterior(self._spec, choice, quickest, None)))

        priors = other_priors(self._sample, priors)
        return prior_sensitivity(predict(self), priors, estimates_under)

    def _with_sample(self, sample: PosteriorSample[D], record: Record) -> Self:
        return type(self)(sample, record)

    @abstractmethod
    def _eb_table(self, predicted: EstimateTable) -> EstimateTable | None:
        """The same estimates from the plain model's REML fit. None if their census is gone."""

    def _counterpart(self, predicted: EstimateTable) -> Counterpart:
        simplified = self._spec.simplified()
        if not simplified.effects_integrate_out:
            return Counterpart(None, "This sampling model has no empirical Bayes counterpart.")
        table = self._eb_table(predicted)
        if table is None:
            return Counterpart(None, "Saved estimates lack their census. Give compare_with=.")
        differences = []
        if self._spec.effects.structure is not None:
            differences.append("has independent normal effects, and takes covariates as exact")
        elif not self._spec.effects.is_normal:
            differences.append("has normal area effects")
        if self._sample.model.priors["beta"].shrinks:
            differences.append("does not shrink the coefficients")
        if self._spec.terms or simplified.likelihood is not self._spec.likelihood:
            differences.append("has only the plain nested-error model")
        if self._sample.extension is not None:
            differences.append("lacks what was added to the PyMC model")
        return Counterpart(table, f"It also {' and '.join(differences)}." if differences else "")

    def _check_has_counterpart(self) -> None:
        if self._sample.extension is not None:
            part = "a PyMC model of your own"
        elif self._sample.priors.text["beta"] == HORSESHOE.text:
            part = "the horseshoe"
        elif not self._spec.effects_integrate_out:
            part = self._spec.hard_part
        else:
            return
        raise BayesFHError(
            "check() sets the posterior against the plain frequentist estimators, which do not "
            f"have {part}. Use diagnose(), or check the model without it."
        )

    def _own_checks(self) -> list[Check]:
        return posterior_checks(self._sample)

    def _point(self) -> Point:
        return posterior_point(self._sample)

    def _shape_table(self, name: str) -> pd.DataFrame:
        values = self._draws.shape[name]
        low, high = self._spec.shape_bounds[name]
        reach = 4.5 * values.std()
        span = max(low, values.mean() - reach), min(high, values.mean() + reach)
        density, edges = np.histogram(values, 40, span, density=True)
        points = (edges[1:] + edges[:-1]) / 2
        table = pd.DataFrame({name: points, "posterior": density})
        if self._spec.effects_integrate_out:
            curve = profile(self._profile_criterion(), self._spec.shape_bounds, name)
            table["likelihood"] = unit_area_likelihood(curve, points)
        return table

    def _state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        sample = self._sample
        header = {
            "run": asdict(sample.run),
            "weighted": self._uses_weights,
            "priors": asdict(sample.priors),
            "extension": sample.extension and asdict(sample.extension),
        }
        return header, vars(self._draws)


def restore_sample[D: ModelData](spec: Specification[D], saved: SavedFit) -> PosteriorSample[D]:
    if saved.header["weighted"] and spec.data.options.early_design:
        assert isinstance(spec.data, UnitData)
        spec = replace(spec, likelihood_weights=early_likelihood_weights(spec.data))
    else:
        spec = spec.weighting(saved.header["weighted"])
    run = Run(**saved.header["run"])
    priors = PriorRecord(**saved.header["priors"])
    extension = saved.header["extension"] and Extension(**saved.header["extension"])
    model = NormalisedModel.of(spec, priors.preset or "default", [])
    values: dict[str, Any] = saved.values | {"chains": run.chains}
    draws = Draws(**values)

    stored = {*draws.parameters, *draws.effects, *draws.terms}
    expected = {
        *spec.scales,
        *spec.bounds,
        *spec.terms.symbols,
        *(spec.effects.symbols if draws.effects else ()),
    }
    if stored != expected:
        raise BayesFHError(
            f"This fit has draws of {sorted(stored)}, but these effects need {sorted(expected)}. "
            "Pass effects= as they were defined when it was fitted."
        )
    if draws.stats:  # a file holds only floats
        draws = replace(draws, stats=draws.stats | {"diverging": draws.stats["diverging"] > 0})
    if priors.preset and not draws.log_prior:  # format 1 did not store it
        draws = replace(draws, log_prior=model.log_priors(draws))
    return PosteriorSample(model, draws, run, priors, extension, priors.preset is not None)


def sample_of[D: ModelData](posterior: PosteriorFit[D]) -> PosteriorSample[D]:
    """The library's own way in, which keeps the sample out of the public interface."""
    return posterior._sample  # noqa: SLF001


def counterpart_of(posterior: PosteriorFit, predicted: EstimateTable) -> Counterpart:
    """For the report to compare with."""
    return posterior._counterpart(predicted)  # noqa: SLF001
