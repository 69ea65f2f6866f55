"""A unit-level posterior without its sample, as `save(microdata=False)` writes it."""

from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

import numpy as np

from bayesfh.choices import Extremes, Missing
from bayesfh.data.files.composite import LabelColumns
from bayesfh.data.units import UnitData
from bayesfh.diagnostics.diagnosis import Check
from bayesfh.display.summary import Printable, Summary
from bayesfh.engines.sample import PosteriorSample
from bayesfh.errors import warn
from bayesfh.estimates.doubts import marked
from bayesfh.estimates.estimates import Estimates
from bayesfh.model.draws import Draws
from bayesfh.model.effects.total import Effects
from bayesfh.model.finite_moments import lost_moments
from bayesfh.population.census.counting import people_in_sample
from bayesfh.population.census.extremes import column_limits
from bayesfh.population.digest import SampleDigest, SampleIndex
from bayesfh.population.indicators.catalogue import Indicators
from bayesfh.population.indicators.heaps import Heap
from bayesfh.population.indicators.identified import identified_default_line, real_heaps
from bayesfh.population.indicators.threshold import Thresholds
from bayesfh.population.target import Target
from bayesfh.prediction.composition import sample_index
from bayesfh.prediction.error_limits import error_limits
from bayesfh.results.fit import Record
from bayesfh.results.unit_results import (
    checked_table,
    is_sampled_area,
    simulated_quantities,
    some_draws,
)
from bayesfh.runtime.limits import refusing_overflow
from bayesfh.runtime.streams import resolve_seed
from bayesfh.runtime.writing import PathLike
from bayesfh.storage import container, learnt_model, records
from bayesfh.storage.learnt_model import LearntModel
from bayesfh.survey.population import Population, request_for
from bayesfh.transforms import Transform
from bayesfh.transforms.advice import against_censoring

_UNCHECKED = (
    "This fit was saved without its sample. So the estimates have no direct ones beside them, and "
    "neither they nor the census were checked against the survey. benchmark(survey) checks the "
    "wider figures."
)


@dataclass(frozen=True, kw_only=True)
class PredictorState:
    """What the file holds.

    Attributes
    ----------
    moments : the order below which moments are finite, for the sampled areas and for the others.
    moment_notes : the warning that goes with infinite ones.
    """

    model: LearntModel
    digest: SampleDigest
    draws: Draws
    seed: int
    method: str
    may_sum: bool
    moments: tuple[float, float]
    moment_notes: list[str]
    record: Record
    summary: Summary

    def save(self, path: PathLike) -> None:
        records.write(path, container.PREDICTOR, self, RECORDS)


RECORDS = (
    *(PredictorState, SampleDigest, SampleIndex, Heap, Draws, Record, Check, Summary),
    *learnt_model.RECORDS,
)


def predictor_of(
    sample: PosteriorSample[UnitData], record: Record, summary: Summary, provenance: dict[str, str]
) -> PredictorState:
    spec, draws, data = sample.model.spec, sample.draws, sample.model.data
    if data.options.unit:
        warn("Without microdata, predictions cannot keep the sampled units' observed outcomes.")
    size = data.options.survey.size or data.options.census_size
    people = people_in_sample(data, size)
    weights = data.weights_for(people)
    digest = SampleDigest(
        n=data.groups.sizes,
        size=None if people is None else size,
        default_line=identified_default_line(data.reported, weights),
        heaps=real_heaps(data.reported, weights) if data.is_continuous else [],
        column_limits=column_limits(data),
        index=sample_index(data, draws, people),
    )
    limits = dict(zip(("lowest", "highest"), error_limits(spec, draws) or (), strict=False))
    return PredictorState(
        model=LearntModel.of(spec, draws),
        digest=digest,
        draws=replace(draws, error_limits=limits, added={}, log_prior={}),
        seed=sample.run.seed,
        method=f"posterior mean ({sample.run.describe()})",
        may_sum=not sample.run.simulates_every_unit,
        moments=(sample.priors.moments[0], sample.priors.moments[1]),
        moment_notes=lost_moments(sample.model, sample.moment_limits(np.array([True, False]))),
        record=record,
        summary=replace(summary, facts={**summary.facts, **provenance}),
    )


class UnitPredictor(Printable):
    """A unit-level posterior that was saved with `microdata=False`. It can only predict.

    Attributes
    ----------
    notes : tuple of str
        Every warning and remark that applied to the fit.
    seed : int
        The fit's.
    """

    def __init__(
        self, state: PredictorState, transform: Transform | None, effects: Effects | None
    ) -> None:
        self._state = state
        self._spec = state.model.specification(transform, effects)
        self._id = uuid4().hex
        self.notes = state.record.notes
        self.seed = state.seed

    def summary(self) -> Summary:
        """The fit's, with what reproduces it."""
        return replace(self._state.summary, title="Posterior, without its sample")

    def save(self, path: PathLike) -> None:
        """Write it again.

        Parameters
        ----------
        path : path
            The file to write. One that exists is replaced only once the new one is whole.
        """
        self._state.save(path)

    def predict(
        self,
        census: Population,
        indicators: Indicators = "mean",
        *,
        threshold: Thresholds | None = None,
        share: float = 0.2,
        by: LabelColumns | bool | None = None,
        counts: str | None = None,
        weights: str | None = None,
        extremes: Extremes = "auto",
        drift: bool = False,
        missing: Missing = "refuse",
        level: float = 0.95,
        draws: int | None = None,
        seed: int | None = None,
        workers: int | None = None,
        client: Any = None,
        progress: bool | None = None,
    ) -> Estimates:
        """As the posterior's `predict` with `keep_observed=False`, but with no direct estimates.

        Parameters
        ----------
        census, indicators, threshold, share, by, counts, weights, extremes, drift, missing
            As in `UnitPosterior.predict`.
        level, draws, seed, workers, client, progress
            As in `UnitPosterior.predict`.

        Returns
        -------
        Estimates
            For each area and indicator, with joint draws.
        """
        state, spec = self._state, self._spec
        request = request_for(
            spec.data,
            None,
            census,
            counts,
            weights,
            draws_cells=spec.draws_cells,
            drift=bool(drift),
            indicators=indicators,
            threshold=threshold,
            share=share,
            by=by,
            extremes=extremes,
            missing=missing,
            level=level,
            workers=workers,
            client=client,
            progress=progress,
        )
        used = some_draws(state.draws, draws)
        seed = self.seed if seed is None else resolve_seed(seed)
        with refusing_overflow():
            target = Target.of(spec.data, request, state.digest)
            limits = np.where(is_sampled_area(target), *state.moments)
            quantities, facts = simulated_quantities(
                spec, used, target, seed, state.may_sum, limits
            )
        target.notes += map(warn, [_UNCHECKED, *(state.moment_notes if limits.min() <= 2 else ())])

        facts = {"Method": state.method} | facts
        table = checked_table(target, quantities, facts, self.notes, state.record.checks)
        for doubt in state.record.doubts:
            table = marked(table, doubt, table.quantities.keys())
        advice = against_censoring(spec.data.link, False)
        table = replace(
            table, origin=replace(table.origin, fit_id=self._id, censoring_advice=advice)
        )
        return Estimates(table.with_doubts(spec.data.link.tails))
