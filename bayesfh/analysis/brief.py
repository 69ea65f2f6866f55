"""What was asked of `estimate`, and the choices that all its routes make alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfh.analysis.decisions import Script
from bayesfh.analysis.sources import Sources
from bayesfh.choices import BenchmarkLevel, Missing
from bayesfh.data.labels import clean_name
from bayesfh.errors import BayesFHError
from bayesfh.population.indicators.catalogue import Indicator, Indicators
from bayesfh.population.indicators.threshold import Thresholds
from bayesfh.runtime.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Brief:
    """The arguments of `estimate`, checked. `resolved` are its `indicators`."""

    sources: Sources
    survey: Any
    indicators: Indicators
    resolved: list[Indicator]
    threshold: Thresholds | None
    benchmark: BenchmarkLevel | None
    missing: Missing
    level: float
    seed: int
    progress: bool | None

    @property
    def outcomes(self) -> Array:
        values = self.sources.amounts["outcome"]
        return values[~np.isnan(values)]

    @property
    def is_binary(self) -> bool:
        return bool(np.isin(self.outcomes, (0, 1)).all())

    @property
    def unusual_missing(self) -> Missing | None:
        """None for the default, so that the explicit calls stay short."""
        return None if self.missing == "refuse" else self.missing

    @property
    def unusual_level(self) -> float | None:
        return None if self.level == 0.95 else self.level

    @property
    def benchmark_by(self) -> str | None:
        return self.sources.regions if self.benchmark == "regions" else None

    @property
    def with_survey_figures(self) -> list[str]:
        """The indicators that add up, and whose poverty line the survey can be held to."""
        is_unknown = callable(self.threshold) or (
            isinstance(self.threshold, str) and clean_name(self.threshold) not in self.sources.table
        )
        return [
            item.name
            for item in self.resolved
            if item.is_summed and not (item.uses_threshold and is_unknown)
        ]

    def check(self) -> None:
        if self.benchmark == "regions" and not self.sources.regions:
            raise BayesFHError('benchmark="regions" needs regions=, the column that names them.')
        if not len(self.outcomes):
            raise BayesFHError(f"The survey's outcome {self.sources.outcome!r} has no values.")
        if self.is_binary and any(item.name not in ("mean", "total") for item in self.resolved):
            raise BayesFHError(
                'The outcome is 0 or 1, so its indicators are "mean", which is the rate of 1s, and '
                '"total", which is their number. Ask for no others.'
            )

    def benchmarked_indicators(self, script: Script) -> list[str]:
        """Those that the survey gives targets for. The decision goes on record."""
        has_target = self.with_survey_figures
        why_not = ""
        if self.benchmark is None:
            why_not = "as you asked"
        elif not self.sources.options.has_weights:
            why_not = (
                "since the survey has no weights, and so may not stand for the nation. If it is "
                "self-weighting, give it equal weights"
            )
        elif not has_target:
            why_not = 'since the survey gives no target for these indicators. Add "mean" to them'
        if why_not:
            script.decide("Benchmark", f"None, {why_not}.")
            return []
        whose = "each region's" if self.benchmark == "regions" else "the nation's"
        script.decide(
            "Benchmark",
            f"The estimates are adjusted to meet {whose} figures in the survey, whose own error "
            "enters the intervals.",
        )
        return has_target
