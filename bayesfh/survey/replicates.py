"""Variances from the replicate weights that a survey ships."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import ReplicateCentre, ReplicateType, values_of
from bayesfh.data.labels import name_areas
from bayesfh.data.table import numbers
from bayesfh.errors import BayesFHError, check_choice, check_share, listing, warn
from bayesfh.population.indicators.catalogue import Indicator
from bayesfh.runtime.arrays import Array
from bayesfh.survey.estimation import SampleByArea


@dataclass(frozen=True)
class ReplicateRequest:
    """The arguments of `direct` that describe replicate weights."""

    columns: str | Sequence[str] | None
    kind: ReplicateType | None
    fay: float | None
    scale: float | Sequence[float] | None
    centre: ReplicateCentre | None

    def names(self, table: pd.DataFrame) -> list[str]:
        """A single text is what the columns' names have before their numbers."""
        if self.columns is None:
            if any(value is not None for value in (self.kind, self.fay, self.scale, self.centre)):
                raise BayesFHError("Name the replicates' columns too, with replicate_weights=.")
            return []
        names = list(self.columns)
        if isinstance(self.columns, str):
            pattern = re.escape(self.columns) + r"_?\d+"
            names = [name for name in table.columns if re.fullmatch(pattern, name)]
        if len(set(names)) < max(2, len(names)):
            raise BayesFHError(
                f"replicate_weights= needs two or more columns, each once, not [{listing(names)}]."
                ' Give their names, or what those have before their numbers, such as "rep".'
            )
        return names

    def scales(self, count: int) -> Array:
        """What each replicate's squared deviation is multiplied by."""
        if self.kind is None:
            raise BayesFHError(
                "Say how the replicates were made, with replicate_type=: one of "
                f"{listing(values_of(ReplicateType))}. The survey's documentation has it."
            )
        check_choice("replicate_type", self.kind, values_of(ReplicateType))
        if (self.kind == "fay") != (self.fay is not None):
            raise BayesFHError('replicate_type="fay" and its coefficient, fay=, go together.')
        if self.scale is not None:
            return _checked_scales(self.scale, count)
        perturbation = 1 if self.fay is None else 1 - check_share("fay", self.fay)
        usual = {"jackknife": (count - 1) / count, "bootstrap": 1 / (count - 1), "sdr": 4 / count}
        return np.full(count, usual.get(self.kind, 1 / (count * perturbation**2)))


def _checked_scales(given: Any, count: int) -> Array:
    scales = np.asarray(pd.to_numeric(np.ravel(given), errors="coerce"), float)
    if len(scales) not in (1, count) or not (np.isfinite(scales) & (scales > 0)).all():
        raise BayesFHError(f"replicate_scale= takes one positive number, or {count}: one for each.")
    return np.broadcast_to(scales, count)


@dataclass(frozen=True)
class Replicates:
    """Complete weights as (replicates, rows), and each replicate's factor in the variance."""

    weights: Array
    scales: Array
    is_centred_on_estimate: bool
    is_jackknife: bool

    @classmethod
    def of(cls, table: pd.DataFrame, full: Array, request: ReplicateRequest) -> "Replicates":
        names = request.names(table)
        scales = request.scales(len(names))
        check_choice("replicate_centre", request.centre, (None, *values_of(ReplicateCentre)))
        weights = np.array([numbers(table, name) for name in names])
        ratio = weights.sum(axis=1).mean() / full.sum()
        if not 0.5 < ratio < 2:
            raise BayesFHError(
                f"The replicate weights sum to {ratio:.3g} times the weights. They must be "
                "complete; if they are factors, multiply them by the weights first."
            )
        is_jackknife = request.kind == "jackknife"
        if is_jackknife and request.scale is None:
            _check_unstratified(weights, full)
        centre = request.centre or ("estimate" if request.kind == "sdr" else "mean")
        return cls(weights, scales, centre == "estimate", is_jackknife)

    def variances(
        self, sample: SampleByArea, indicators: Sequence[Indicator], labels: pd.Index
    ) -> dict[str, Array]:
        """Σ scale × (replicate - centre)², by indicator.

        Where some replicates leave an area empty, the others are scaled up to stand for them.
        """
        estimates = sample.under(sample.survey.weights, indicators)
        replicated = np.stack([sample.under(own, indicators) for own in self.weights], axis=-1)
        is_defined = np.isfinite(replicated)
        centres = np.nansum(replicated, axis=-1) / np.maximum(is_defined.sum(axis=-1), 1)
        centres = estimates if self.is_centred_on_estimate else centres
        squares = np.nan_to_num((replicated - centres[..., None]) ** 2) @ self.scales
        kept = is_defined @ self.scales / self.scales.sum()
        variances = squares / np.where(is_defined.sum(axis=-1) > 1, kept, np.nan)

        has_gaps = (np.isfinite(estimates) & ~is_defined.all(axis=-1)).any(axis=0)
        if has_gaps.any():
            warn(
                f"Some replicates have no value for {name_areas(labels, has_gaps)}. The others are "
                "scaled up to stand for them, so those variances are rough."
            )
        rough = [item.name for item in indicators if not item.follows_tail and not item.additive]
        if self.is_jackknife and rough:
            warn(f"The jackknife's variances are unreliable for quantiles: {listing(rough)}.")
        return {item.name: found for item, found in zip(indicators, variances, strict=True)}


def _check_unstratified(weights: Array, full: Array) -> None:
    """Each replicate of the plain jackknife changes every weight. A stratified one's does not."""
    if np.isclose(weights, full, rtol=1e-9).mean() > 0.4:
        raise BayesFHError(
            "Each of these replicates leaves most weights as they are, so the jackknife is "
            "stratified. Give its factors with replicate_scale=: (n - 1)/n for a replicate whose "
            "stratum has n clusters, or 1 for a paired jackknife."
        )
