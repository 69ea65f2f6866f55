"""Design-based scenarios: repeated samples from one population."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.analysis.content import NATION
from bayesfh.data.labels import factorise, name_areas, values_by_label
from bayesfh.data.table import column, complete_rows, numbers, positive_numbers
from bayesfh.data.totals import as_microdata
from bayesfh.errors import BayesFHError, check_count, check_number, listing
from bayesfh.population.census.census import Census, rows_of
from bayesfh.population.indicators.threshold import default_threshold, sample_threshold
from bayesfh.runtime.arrays import Array, distinct_pairs, rows_by_code
from bayesfh.studies.scenarios import Case, true_indicators
from bayesfh.studies.two_stage import TwoStage, inclusion_probabilities
from bayesfh.survey.survey import Survey


class Sampling:
    """A design-based scenario: repeated samples, without replacement, from your own population.

    Each sample gets a column "weight", and the estimators see the population without its outcome.
    With clusters, selection by size or nonresponse, the sample is a `Survey` with its design.

    Parameters
    ----------
    population : Census, DataFrame or path
        One row per unit, with the outcome. If a `Census` has a `size`, the truth is for people, and
        the estimators get a `Survey` and a `Census` that say so.
    outcome, area : str
    n : int or dict
        How many units are drawn, or how many clusters: in all, in each stratum, or by stratum.
    strata, clusters : str, optional
        A cluster's label need be distinct only within its stratum.
    per_cluster : int, optional
        How many units are taken from each drawn cluster; by default all.
    by_size : bool or str
        Draw with probability proportional to size: a cluster's number of units, or the sum of this
        column.
    response : float or str, optional
        The chance that a drawn unit responds, or the column of those. Estimators never see it.
    response_known : bool
        Whether the weights allow for each unit's own chance. Otherwise they allow only for its
        stratum's response rate, which leaves any bias of nonresponse in.
    regions : str or True, optional
        The column of the areas' regions. The study then reports on those and on the nation too.
        True adds the nation alone.
    indicators, threshold
        As in `NestedError`'s predictions; the threshold is 60% of the population's median by
        default.

    Examples
    --------
    >>> households = bf.datasets.load("vietnam").assign(zone=lambda t: t["commune"] // 20)
    >>> design = {"clusters": "commune", "n": 60, "per_cluster": 8, "by_size": True}
    >>> scenario = bf.studies.Sampling(households, "spending", area="zone", **design)
    >>> len(scenario(np.random.default_rng(0)).data.to_frame())
    480
    """

    # A study's folder knows a scenario by its attributes' values, in their order. So these are set
    # only if they are asked for, and older folders stay valid.
    _design: TwoStage | None = None
    _survey: Mapping[str, str | None] = {}
    _wider: Mapping[str, Any] = {}

    def __init__(
        self,
        population: Any,
        outcome: str,
        *,
        area: str,
        n: Any,
        strata: str | None = None,
        indicators: Any = "mean",
        threshold: Any = None,
        clusters: str | None = None,
        per_cluster: int | None = None,
        by_size: bool | str = False,
        response: float | str | None = None,
        response_known: bool = True,
        regions: str | bool | None = None,
    ) -> None:
        labels = [area, strata, clusters, regions if isinstance(regions, str) else None]
        table, size = _read_population(population, outcome, labels)
        y = numbers(table, outcome)
        people = positive_numbers(table, size, "sizes") if size else None
        if threshold is None:
            threshold = default_threshold(y, people)

        self._population = table.drop(columns=response) if isinstance(response, str) else table
        self._threshold = sample_threshold(threshold, y, people)

        def truth(table: pd.DataFrame, by: str) -> pd.DataFrame:
            return true_indicators(table, outcome, by, indicators, self._threshold, people)

        self._truth = truth(table, area)
        covariates = self._population.drop(columns=outcome)
        self._census = Census(covariates, size=size) if size else covariates
        stratum, stratum_labels, _ = factorise(
            column(table, strata) if strata else pd.Series("all", table.index)
        )
        self._strata = rows_by_code(stratum, len(stratum_labels))
        self._sizes = _sample_sizes(n, stratum_labels)

        cluster, of_cluster = np.arange(len(table)), stratum
        if clusters:
            of_cluster, _, cluster = distinct_pairs(stratum, factorise(column(table, clusters))[0])
        elif per_cluster is not None or by_size is True:
            raise BayesFHError("per_cluster= and by_size=True need clusters=.")
        if (short := self._sizes > np.bincount(of_cluster)).any():
            what = "number of clusters in" if clusters else "population of"
            raise BayesFHError(
                f"n is larger than the {what} {listing(stratum_labels[short])}. Lower it."
            )
        if clusters or by_size or response is not None:
            self._survey = {"strata": strata, "clusters": clusters}
            self._design = TwoStage(
                cluster,
                _chances_to_respond(table, response),
                of_cluster,
                self._probabilities(_cluster_sizes(table, cluster, by_size), of_cluster),
                np.inf if per_cluster is None else check_count("per_cluster", per_cluster),
                bool(response_known),
            )
        if regions:
            wider_truth = {NATION: truth(table.assign(**{area: NATION}), area)}
            self._wider = {"wider_truth": wider_truth}
        if isinstance(regions, str):
            wider_truth = {regions: truth(table, regions)} | wider_truth
            self._wider = {"wider_truth": wider_truth, "regions": _regions(table, area, regions)}

    def _probabilities(self, sizes: Array, stratum: Array) -> Array:
        probabilities = np.empty(len(sizes))
        for rows, count in zip(rows_by_code(stratum, len(self._sizes)), self._sizes, strict=True):
            probabilities[rows] = inclusion_probabilities(sizes[rows], count)
        return probabilities

    def __call__(self, rng: np.random.Generator) -> Case:
        rows, weights = self._design.draw(rng) if self._design else self._simple_sample(rng)
        sample = self._population.iloc[rows].assign(weight=weights)
        size = rows_of(self._census).size if isinstance(self._census, Census) else None
        if size or self._design:
            sample = Survey(sample, weights="weight", size=size, **self._survey)  # type: ignore[arg-type]
        return Case(sample, self._truth, self._census, self._threshold, **self._wider)

    def _simple_sample(self, rng: np.random.Generator) -> tuple[Array, Array]:
        strata = zip(self._strata, self._sizes, strict=True)
        rows = [rng.choice(stratum, size, replace=False) for stratum, size in strata]
        weights = np.repeat([len(stratum) for stratum in self._strata] / self._sizes, self._sizes)
        return np.concatenate(rows), weights


def _read_population(
    population: Any, outcome: str, labels: list[str | None]
) -> tuple[pd.DataFrame, str | None]:
    """The table, and its column of sizes if it has one."""
    size = None
    if isinstance(population, Census):
        rows = rows_of(population)
        if rows.counts:
            raise BayesFHError(
                "A study needs every unit's outcome, so its Census cannot have counts=. Give one "
                "row per unit."
            )
        population, size = rows.table, rows.size
    table = complete_rows(as_microdata(population, labels), [*labels, outcome, size], "refuse", [])
    if "weight" in table:
        raise BayesFHError(
            'The samples get a column "weight", which the population already has. Rename it.'
        )
    return table, size


def _sample_sizes(n: Any, strata: pd.Index) -> Array:
    is_by_stratum = isinstance(n, Mapping | pd.Series)
    given = values_by_label("n", n, strata) if is_by_stratum else [n] * len(strata)
    return np.array([check_count("n", size) for size in given])


def _cluster_sizes(table: pd.DataFrame, cluster: Array, by_size: bool | str) -> Array:
    if isinstance(by_size, str):
        return np.bincount(cluster, positive_numbers(table, by_size, "sizes"))
    return np.bincount(cluster) if by_size else np.ones(cluster.max() + 1)


def _chances_to_respond(table: pd.DataFrame, response: float | str | None) -> Array:
    if isinstance(response, str):
        chances = numbers(table, response)
    else:
        chances = np.full(len(table), 1 if response is None else check_number("response", response))
    if not ((chances > 0) & (chances <= 1)).all():
        raise BayesFHError(
            f"response={response!r} must give every unit a chance above 0 and up to 1. Correct it."
        )
    return chances


def _regions(table: pd.DataFrame, area: str, regions: str) -> pd.Series:
    if regions in (NATION, "area"):
        raise BayesFHError(f"{regions!r} names another geography. Rename the column of regions.")
    by_area = column(table, regions).groupby(column(table, area).to_numpy())
    is_split = by_area.nunique() > 1
    if is_split.any():
        raise BayesFHError(
            f"Column {regions!r} differs within {name_areas(is_split.index, is_split.to_numpy())}. "
            "Each area must lie in one region."
        )
    return by_area.first().rename(regions)
