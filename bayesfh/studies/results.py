"""A study's results as tidy frames."""

from collections.abc import Iterator
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import OverAreas, values_of
from bayesfh.display import plots
from bayesfh.display.style import Axes
from bayesfh.display.summary import Printable, Summary
from bayesfh.errors import check_choice, listing
from bayesfh.runtime.arrays import Array
from bayesfh.studies import metrics
from bayesfh.studies.targets import AREAS, FIELDS, Aggregation, Batch, Targets


class Results(Printable):
    """The result of `Study.run`. Each measure has its Monte Carlo standard error, "name_mcse".

    If a scenario has regions or the nation, the tables have a column `geography`: "area", the name
    of the regions' column, or "all".
    """

    def __init__(
        self,
        name: str,
        estimators: list[str],
        targets: dict[str, Aggregation],
        batches: dict[str, Batch],
    ) -> None:
        self.name = name
        self._estimators = estimators
        self._targets = targets
        self._batches = batches
        self._overall: dict[str, pd.DataFrame] = {}

    def _each(self) -> Iterator[tuple[dict[str, str], Targets, Batch, int]]:
        has_wider = any(len(item.by_name) > 1 for item in self._targets.values())
        for scenario, whole in self._batches.items():
            for geography, targets, batch in self._targets[scenario].split(whole):
                for position, estimator in enumerate(self._estimators):
                    names = {"scenario": scenario, "estimator": estimator}
                    names |= {"geography": geography} if has_wider else {}
                    yield names, targets, batch, position

    @staticmethod
    def _labels(targets: Targets, times: int = 1) -> dict[str, Any]:
        areas = np.tile(targets.areas.repeat(len(targets.indicators)), times)
        return {"area": areas, "indicator": targets.indicators * len(targets.areas) * times}

    def by_area(self) -> pd.DataFrame:
        """One row per scenario, estimator, area and indicator.

        `replicates` counts those that gave an estimate.
        """
        frames = []
        for names, targets, batch, position in self._each():
            parts = metrics.terms(batch.truth, batch.values[:, position])
            counts = {"replicates": parts["count"].sum(axis=0).astype(int)}
            measures = metrics.jackknife(parts, metrics.measures)
            frames.append(pd.DataFrame(names | self._labels(targets) | counts | measures))
        return pd.concat(frames, ignore_index=True)

    def overall(self, summary: OverAreas = "mean") -> pd.DataFrame:
        """The "mean" or "median" over areas of each measure.

        `failed` and `warned` count replicates, and `missing` is the share of areas and replicates
        with no estimate.

        Parameters
        ----------
        summary : {"mean", "median"}
            How the areas' figures are combined.

        Returns
        -------
        DataFrame
            One row for each scenario, estimator and indicator.
        """
        check_choice("summary", summary, values_of(OverAreas))
        if summary not in self._overall:
            self._overall[summary] = self._over_areas(summary)
        return self._overall[summary].copy()

    def _over_areas(self, summary: OverAreas) -> pd.DataFrame:
        frames = []
        for names, targets, batch, position in self._each():
            parts = metrics.terms(batch.truth, batch.values[:, position])
            counts = {
                "indicator": targets.indicators,
                "replicates": len(batch.truth),
                "failed": int((batch.failures[:, position] != "").sum()),
                "warned": int(batch.warned[:, position].sum()),
                "missing": 1 - parts["count"].reshape(-1, len(targets.indicators)).mean(axis=0),
            }
            statistic = partial(_summarised, indicators=len(targets.indicators), summary=summary)
            frames.append(pd.DataFrame(names | counts | metrics.jackknife(parts, statistic)))
        return pd.concat(frames, ignore_index=True)

    def paired(self, reference: str) -> pd.DataFrame:
        """Each estimator against a reference.

        Both are taken on the same replicates and areas, which makes the errors far smaller.

        Parameters
        ----------
        reference : str
            An estimator's name.

        Returns
        -------
        DataFrame
            One row for each scenario, other estimator and indicator.
        """
        check_choice("reference", reference, self._estimators)
        frames = []
        for names, targets, batch, position in self._each():
            if names["estimator"] == reference:
                continue
            pair = batch.values[:, [position, self._estimators.index(reference)]]
            both_estimated = np.isfinite(pair[:, :, 0]).all(axis=1)
            truth = np.where(both_estimated, batch.truth, np.nan)
            candidate, other = (metrics.terms(truth, pair[:, side]) for side in (0, 1))
            parts = {name: np.stack([candidate[name], other[name]], axis=1) for name in candidate}
            measures = metrics.jackknife(
                parts, partial(_contrasts, indicators=len(targets.indicators))
            )
            labels = names | {"reference": reference, "indicator": targets.indicators}
            frames.append(pd.DataFrame(labels | measures))
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

    def replicates(self) -> pd.DataFrame:
        """Every estimate with its truth."""
        frames = []
        for names, targets, batch, position in self._each():
            count = len(batch.truth)
            columns = {
                "replicate": np.arange(count).repeat(targets.size),
                **self._labels(targets, count),
                "truth": batch.truth.ravel(),
            }
            for field, name in enumerate(FIELDS):
                columns[name] = batch.values[:, position, field].ravel()
            frames.append(pd.DataFrame(names | columns))
        return pd.concat(frames, ignore_index=True)

    def failures(self) -> pd.DataFrame:
        """One row for each replicate in which an estimator failed, with the error."""
        rows = [
            (scenario, estimator, replicate, str(error))
            for scenario, batch in self._batches.items()
            for position, estimator in enumerate(self._estimators)
            for replicate, error in enumerate(batch.failures[:, position])
            if error
        ]
        return pd.DataFrame(rows, columns=["scenario", "estimator", "replicate", "error"])

    def plot_data(
        self, measure: str = "relative_rmse", indicator: str | None = None, geography: str = AREAS
    ) -> pd.DataFrame:
        """The table that `plot` draws.

        Parameters
        ----------
        measure : str
            A column of `overall`.
        indicator : str, optional
            By default the first.
        geography : str
            "area", the name of the regions' column, or "all".

        Returns
        -------
        DataFrame
            One row for each scenario and estimator.
        """
        table = self.overall()
        check_choice("measure", measure, [name for name in table if f"{name}_mcse" in table])
        indicator = indicator or table["indicator"].iloc[0]
        check_choice("indicator", indicator, set(table["indicator"]))
        geographies = table.get("geography", pd.Series(AREAS, table.index))
        check_choice("geography", geography, set(geographies))
        table = table[(table["indicator"] == indicator) & (geographies == geography)]
        return table[["scenario", "estimator", measure, f"{measure}_mcse"]]

    def plot(
        self,
        measure: str = "relative_rmse",
        indicator: str | None = None,
        *,
        geography: str = AREAS,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw one overall measure for each scenario and estimator.

        Parameters
        ----------
        measure : str
            A column of `overall`.
        indicator : str, optional
            By default the first.
        geography : str
            "area", the name of the regions' column, or "all".
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Axes
            Those that were drawn on.
        """
        target = 0.0 if measure.endswith("bias") else {"coverage": 0.95}.get(measure)
        return plots.by_scenario(self.plot_data(measure, indicator, geography), measure, target, ax)

    def summary(self) -> Summary:
        """The main measures, averaged over areas."""
        table = self.overall()
        failures = self.failures()
        columns = [
            "scenario",
            "estimator",
            "geography",
            "indicator",
            "failed",
            "bias",
            "rmse",
            "rmse_mcse",
            "coverage",
            "coverage_mcse",
        ]
        facts = {
            "Replicates": f"{table['replicates'].max():,}",
            "Failed fits": f"{len(failures):,}",
        }
        commonest = failures["error"].value_counts().head(3)
        notes = [f"{count} × {error}" for error, count in commonest.items()]
        if lacking := without_intervals(self):
            notes.append(f"There is no coverage for {listing(lacking)}, which gave no intervals.")
        shown = table.reindex(columns=columns).dropna(axis=1, how="all")
        return Summary(f"Study {self.name!r}", facts, shown, notes, most_rows=250)


def without_intervals(results: Results) -> list[str]:
    """The estimators that gave estimates, and never an interval."""
    batches = results._batches.values()  # noqa: SLF001
    has_field = np.any([np.isfinite(batch.values).any(axis=(0, 3)) for batch in batches], axis=0)
    lacks = has_field[:, FIELDS.index("estimate")] & ~has_field[:, FIELDS.index("lower")]
    return list(compress(results._estimators, lacks))  # noqa: SLF001


def _summarised(sums: dict[str, Array], indicators: int, summary: str) -> metrics.Measures:
    return {
        name: metrics.over_areas(values, indicators, summary)
        for name, values in metrics.measures(sums).items()
    }


def _contrasts(sums: dict[str, Array], indicators: int) -> metrics.Measures:
    measures = _summarised(sums, indicators, "mean")
    ratios = {
        f"{name}_ratio": measures[name][:, 0] / measures[name][:, 1] for name in ("mse", "width")
    }
    subtracted = ("bias", "rmse", "coverage")
    differences = {
        f"{name}_difference": measures[name][:, 0] - measures[name][:, 1] for name in subtracted
    }
    return ratios | differences
