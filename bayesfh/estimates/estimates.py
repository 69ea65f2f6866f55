"""The public face of estimates."""

from collections.abc import Mapping, Sequence
from typing import IO, Any, Self

import pandas as pd

from bayesfh.choices import BenchmarkMethod, EstimatePlot, MapKind, Worst
from bayesfh.data.files.composite import LabelColumns
from bayesfh.display import maps, spreadsheets
from bayesfh.display.classes import Breaks
from bayesfh.display.style import Axes
from bayesfh.display.summary import Printable, Summary
from bayesfh.errors import BayesFHError
from bayesfh.estimates import pictures, questions, regions, saving, series, workbook
from bayesfh.estimates.benchmarking.run import benchmark
from bayesfh.estimates.change import change_between, change_within
from bayesfh.estimates.flags import FlagRule
from bayesfh.estimates.from_draws import table_from_draws
from bayesfh.estimates.pictures import View
from bayesfh.estimates.table import ByArea, EstimateTable
from bayesfh.estimates.targeting import Targeting, targeting
from bayesfh.runtime.writing import PathLike
from bayesfh.survey.survey import Survey


class Estimates(Printable):
    """Estimates by area and indicator, as `predict` returns them. Methods return new objects.

    Examples
    --------
    >>> model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd", n="n")
    >>> est = model.fit(engine="grid", seed=1).predict()
    >>> est.aggregate(by="region", shares="n").to_frame()["estimate"].round(2).tolist()
    [1.0, 1.13, 1.2, 0.72]
    """

    def __init__(self, table: EstimateTable) -> None:
        self._table = table

    @classmethod
    def from_draws(
        cls,
        draws: Any,
        *,
        indicator: str = "mean",
        outcome: str = "the outcome",
        level: float = 0.95,
        direct: Mapping | pd.Series | None = None,
        direct_se: Mapping | pd.Series | None = None,
        n: Mapping | pd.Series | None = None,
        sizes: Mapping | pd.Series | None = None,
        additive: bool | None = None,
        limits: tuple[float, float] | None = None,
    ) -> Self:
        """Estimates from joint draws of any source, with ranks, benchmarks, maps and a report.

        Parameters
        ----------
        draws : DataFrame, ArviZ variable, or dict of those by indicator
            One row per draw and one column per area, on the outcome's own scale. Keep a chain's
            draws in order, as the Monte Carlo error allows for their autocorrelation.
        indicator, outcome : str
            What was drawn, for titles and tables.
        direct, direct_se, n : dict or Series by area, optional
            The survey's own estimates, their errors and its sample sizes. An area with neither an
            estimate nor a size has no sample; if neither is given, `in_sample` is missing.
        sizes : dict or Series by area, optional
            The populations, which are the default shares of `aggregate` and `benchmark`.
        additive : bool, optional
            Whether a region's value is the weighted mean of its areas'. By default it is for
            "mean" and the three poverty measures, and for no other name. "total" and "poor" are
            always summed.
        limits : (float, float), optional
            The values that can occur, which benchmarking must respect.
        level : float
            The intervals' probability.

        Returns
        -------
        Estimates
            As those of a posterior.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> draws = pd.DataFrame(rng.normal([10, 12, 20], 1, (1000, 3)), columns=["a", "b", "c"])
        >>> est = bf.Estimates.from_draws(draws, outcome="income")
        >>> est.ranks(k=1)["rank"].round().tolist()
        [3.0, 2.0, 1.0]
        """
        table = table_from_draws(
            draws,
            indicator=indicator,
            outcome=outcome,
            level=level,
            additive=additive,
            limits=limits,
            direct=direct,
            direct_se=direct_se,
            n=n,
            sizes=sizes,
        )
        return cls(table)

    @classmethod
    def over_time(cls, by_period: Mapping[Any, "Estimates"]) -> Self:
        """Independent surveys' estimates as periods, with plots, maps and a report of the change.

        It warns if their poverty lines differ, or what they count, or by the look of it their
        units.

        Parameters
        ----------
        by_period : dict
            Each survey's estimates, by its year or other name.

        Returns
        -------
        Estimates
            With periods.

        Examples
        --------
        >>> def estimates(table):
        ...     return bf.FayHerriot("y ~ C(region)", table, area="id", se="sd").fit_eb().predict()
        >>> later = milk.assign(y=milk["y"] + 0.1)
        >>> both = bf.Estimates.over_time({2019: estimates(milk), 2024: estimates(later)})
        >>> both.change(2019, 2024)["estimate"].head(2).round(2).tolist()
        [0.1, 0.1]
        """
        are_estimates = isinstance(by_period, Mapping) and all(
            isinstance(item, Estimates) for item in by_period.values()
        )
        if not are_estimates or len(by_period) < 2:
            raise BayesFHError(
                "Give two or more estimates by period: {2019: earlier, 2024: later}."
            )
        return cls(series.over_time({key: table_of(item) for key, item in by_period.items()}))

    @property
    def areas(self) -> pd.Index:
        """The areas' labels."""
        return self._table.distinct_areas

    @property
    def periods(self) -> pd.Index | None:
        """The periods in order, if the model has `time=`."""
        periods = self._table.periods
        return None if periods is None else periods.labels

    @property
    def indicators(self) -> list[str]:
        """The indicators' names."""
        return list(self._table.quantities)

    @property
    def counted(self) -> str | None:
        """What the figures count: "people", "units" such as households, or None if unknown."""
        return self._table.origin.counted

    @property
    def level(self) -> float:
        """The intervals' probability."""
        return self._table.level

    @property
    def cv_limits(self) -> tuple[float, float]:
        """The CVs above which the first indicator is flagged "caution" and "suppress"."""
        return self._table.cv_limits

    @property
    def notes(self) -> tuple[str, ...]:
        """Every warning and remark that applies to these numbers."""
        return self._table.notes

    def to_frame(self) -> pd.DataFrame:
        """One row per area and indicator, on the outcome's scale. What was not computed is missing.

        `se` is the posterior standard deviation or the root MSE. A posterior adds `median`, and
        `mcse`, the Monte Carlo error of `estimate`. With periods there is a `time` column too.
        """
        return self._table.frame()

    def details(self) -> pd.DataFrame:
        """For each row of `to_frame`: what lies behind its flag.

        `doubts` names every reason for caution besides the precision. `censored`, `undefined` and
        `out_of_range` are shares of the draws. Pareto k is fitted only where a single draw weighs
        enough to matter. `mcse` is also given for a simulated EBP.
        """
        names = ["censored", "undefined", "out_of_range", "pareto_k", "mcse", "doubts"]
        return self._table.long_frame(names)

    def summary(self) -> Summary:
        """The method, the first rows and the notes."""
        return self._table.summary()

    def with_cv_limits(self, caution: float, suppress: float) -> Self:
        """The same estimates, flagged by these two CVs alone (0.2 for 20%), rates included.

        Parameters
        ----------
        caution : float
            The CV above which the flag is "caution".
        suppress : float
            That above which it is "suppress".

        Returns
        -------
        Estimates
            With the new flags.
        """
        return self.with_flags(cv=(caution, suppress))

    def with_flags(
        self,
        *,
        cv: tuple[float, float] | None = None,
        se: tuple[float, float] | None = None,
        width: tuple[float, float] | None = None,
        indicator: str | None = None,
    ) -> Self:
        """The same estimates, flagged by your office's rule.

        By default the CV limits are 16.6% and 33.3%. A rate may also earn its flag by the width of
        its 95% interval, with limits of 10 and 20 percentage points. Those shrink if the areas'
        mean rate is under 15%, and under 5% only the CV counts.

        Parameters
        ----------
        cv, se, width : (float, float), optional
            The coefficient of variation, standard error or interval's width above which an
            estimate is flagged "caution", and that above which it is flagged "suppress". If you
            give several, an estimate gets the best of its flags.
        indicator : str, optional
            The one that the rule is for. Only a rule on the CV alone can serve all at once.

        Returns
        -------
        Estimates
            With the new flags.

        Examples
        --------
        >>> est = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd").fit_eb().predict()
        >>> est.with_flags(se=(0.1, 0.13)).to_frame()[["se", "flag"]].head(2).round(2)
             se     flag
        0  0.12  caution
        1  0.07  publish
        """
        rule = FlagRule.checked(cv=cv, se=se, width=width)
        return type(self)(self._table.with_rule(rule, indicator))

    def draws(self, indicator: str | None = None) -> pd.DataFrame:
        """The joint posterior draws, with one column per area, or per area and period.

        Do not subtract one fit's draws from another's. Fits with the same seed share their random
        numbers, so the difference would look far too precise. Use `change`.

        Parameters
        ----------
        indicator : str, optional
            Which one, if there are several.

        Returns
        -------
        DataFrame
            One row for each draw.
        """
        table = self._table
        columns = table.areas if table.periods is None else table.index
        return pd.DataFrame(table.draws(indicator, "draws()"), columns=columns, copy=True)

    def at(self, period: Any) -> Self:
        """The estimates of one period.

        Parameters
        ----------
        period : label
            As in the model's column of periods.

        Returns
        -------
        Estimates
            Without periods.
        """
        return type(self)(self._table.at(period))

    def change(
        self, first: Any, second: Any = None, *, indicator: str | None = None
    ) -> pd.DataFrame:
        """Each area's change, with its interval and the probability that it rose.

        `change(2019, 2024)` is from one period to another, and allows for their errors being
        correlated. `change(later)` is from these estimates to those of another fit, and treats the
        two as independent, as they are if the samples are. For EB the interval and the probability
        take the error to be normal. `over_time` gives two fits' change its plots, maps and report.

        Parameters
        ----------
        first : period or Estimates
            The earlier period, or the later fit's estimates.
        second : period, optional
            The later period.
        indicator : str, optional
            By default all of them.

        Returns
        -------
        DataFrame
            One row per area and indicator: `before`, `after`, the change's `estimate`, `se`,
            `lower` and `upper`, and `probability_rose`.

        Examples
        --------
        >>> def estimates(table):
        ...     return bf.FayHerriot("y ~ C(region)", table, area="id", se="sd").fit_eb().predict()
        >>> change = estimates(milk).change(estimates(milk.assign(y=milk["y"] + 0.1)))
        >>> change[["area", "estimate", "se", "probability_rose"]].head(2).round(2)
           area  estimate    se  probability_rose
        0     1       0.1  0.16              0.73
        1     2       0.1  0.10              0.83
        """
        if isinstance(first, Estimates) != (second is None):
            raise BayesFHError(
                "Give two periods, as in change(2019, 2024), or one other fit's estimates."
            )
        if isinstance(first, Estimates):
            return change_between(self._table, table_of(first), indicator)
        return change_within(self._table, first, second, indicator)

    def exceedance(
        self, value: float | Mapping | pd.Series, indicator: str | None = None
    ) -> pd.Series:
        """The posterior probability that each area exceeds a value: one number, or one by area.

        Parameters
        ----------
        value : float, dict or Series
            The limit, in the indicator's units.
        indicator : str, optional
            Which one, if there are several.

        Returns
        -------
        Series
            The probabilities, by area.
        """
        return questions.exceedance(self._table, value, indicator)

    def ranks(
        self, indicator: str | None = None, *, k: int | None = None, worst: Worst = "highest"
    ) -> pd.DataFrame:
        """Each area's mean rank with an interval, and its probability of being among the worst `k`.

        Rank 1 is the worst, which is the "highest" value or the "lowest". Ties are broken at
        random. `k` is a tenth of the areas by default. Each period is ranked on its own.

        Parameters
        ----------
        indicator : str, optional
            Which one, if there are several.
        k : int, optional
            How many areas count as the worst.
        worst : {"highest", "lowest"}
            Which end is the bad one.

        Returns
        -------
        DataFrame
            `area`, `rank`, `lower`, `upper` and `probability_worst`.

        Examples
        --------
        >>> model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd")
        >>> ranks = model.fit(engine="grid", seed=1).predict().ranks(k=5, worst="lowest")
        >>> ranks.nsmallest(1, "rank")["area"].tolist()
        [37]
        """
        return questions.ranks(self._table, indicator, k, worst)

    def difference(self, first: Any, second: Any, indicator: str | None = None) -> pd.Series:
        """The first area minus the second, with the probability that the first is the higher.

        Parameters
        ----------
        first : label
            An area.
        second : label
            Another.
        indicator : str, optional
            Which one, if there are several.

        Returns
        -------
        Series
            `estimate`, `se`, `lower`, `upper` and `probability_higher`.
        """
        return questions.difference(self._table, first, second, indicator)

    def targeting(
        self,
        k: int | None = None,
        *,
        budget: float | None = None,
        costs: ByArea | None = None,
        population: ByArea | None = None,
        indicator: str | None = None,
    ) -> Targeting:
        """The areas that hold the most poor, and the share of all the poor that they reach.

        Parameters
        ----------
        k : int, optional
            How many areas can be covered.
        budget : float, optional
            In place of `k`: what can be spent, in the unit of `costs`.
        costs : dict, Series or column name, optional
            What it costs to cover each area. By default that is its population.
        population : dict, Series or column name, optional
            Each area's, if the estimates are rates and have none from a census.
        indicator : str, optional
            The head count or number of poor, if there are several. Any other rate will do too.

        Returns
        -------
        Targeting
            `areas` are the chosen ones, and `reached` has their share with its interval.

        Examples
        --------
        >>> formula = "enrolment ~ type"
        >>> model = bf.NestedError(formula, schools_sample, area="county", transform="log")
        >>> post = model.fit(engine="grid", draws=200, seed=1)
        >>> est = post.predict(bf.datasets.load("schools"), "poor", threshold=300)
        >>> est.targeting(k=1).areas.tolist()
        ['Los Angeles']
        """
        return targeting(self._table, k, budget, costs, population, indicator)

    def as_total(self, population: ByArea | None = None, *, indicator: str | None = None) -> Self:
        """A mean's "total", or a head count's number of "poor": each times its area's population.

        Parameters
        ----------
        population : dict, Series or column name, optional
            Taken as exact. The census's by default.
        indicator : str, optional
            The mean or the head count, if there are several indicators.

        Returns
        -------
        Estimates
            Of the totals.
        """
        return type(self)(regions.as_total(self._table, population, indicator))

    def aggregate(
        self,
        by: ByArea | None = None,
        shares: ByArea | None = None,
        *,
        indicator: str | None = None,
    ) -> Self:
        """Population-weighted means over regions, or sums of totals; by period if there are any.

        A posterior is averaged draw by draw. An EB result's MSE allows for the areas' errors being
        correlated.

        Parameters
        ----------
        by : dict, Series, column name or list of those names, optional
            Each area's region. Without it there is one result, "all".
        shares : dict, Series or column name, optional
            Each area's population or share; they are scaled to sum to 1 in each region. The census
            sizes by default.
        indicator : str, optional
            All by default.

        Returns
        -------
        Estimates
            With the regions as their areas.
        """
        return type(self)(regions.aggregate(self._table, by, shares, indicator))

    def benchmark(
        self,
        target: Survey | float | Mapping | pd.Series,
        shares: ByArea | None = None,
        *,
        method: BenchmarkMethod = "ratio",
        by: ByArea | None = None,
        indicator: str | None = None,
        se: float | Mapping | pd.Series | None = None,
    ) -> Self:
        """Adjust the estimates so that they average to a survey's figures, or to given ones.

        Rates stay within their range. The poverty gap and severity follow the head count, and the
        total follows the mean.

        Parameters
        ----------
        target : Survey, float, or dict or Series by region
            A `Survey` gives the target of every mean, poverty measure and total, with the errors of
            its design. Quantiles then move with the mean. A number is one indicator's mean or rate,
            which is a total over the population. With periods, give it by period, or by (region,
            period).
        se : float, or as `target`, optional
            A number's standard error, if it is itself an estimate. The estimates still meet the
            target, and their intervals carry its error. Without it the number is taken as exact.
        method : {"ratio", "logit", "difference", "variance"}
            Multiply all areas alike; multiply their odds alike; add to all alike; or add in
            proportion to each one's variance. With a survey, the first two both mean "logit" for
            rates and "ratio" for the rest.
        shares, by
            As in `aggregate`.
        indicator : str, optional
            The one that the target is for.

        Returns
        -------
        Estimates
            Adjusted, with intervals that include the target's own error.

        Examples
        --------
        >>> est = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd", n="n").fit_eb().predict()
        >>> adjusted = est.benchmark(1.0, shares="n")
        >>> adjusted.aggregate(shares="n").to_frame()["estimate"].round(6).tolist()
        [1.0]
        """
        return type(self)(benchmark(self._table, target, shares, method, by, indicator, se))

    def plot_data(
        self,
        kind: EstimatePlot = "intervals",
        indicator: str | None = None,
        *,
        time: Any = None,
        areas: Sequence[Any] | None = None,
    ) -> pd.DataFrame:
        """The table that `plot` draws.

        Parameters
        ----------
        kind, indicator, time, areas
            As in `Estimates.plot`.

        Returns
        -------
        DataFrame
            Its columns depend on the kind.
        """
        return pictures.plot_data(View(self._table, indicator, time, areas), kind)

    def plot(
        self,
        kind: EstimatePlot = "intervals",
        indicator: str | None = None,
        *,
        time: Any = None,
        areas: Sequence[Any] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw "intervals" by area, "shrinkage" against the direct estimates, or "cv" against n.

        With periods, those show the period `time`, or else the last with a sample. "change" shows
        each area's between a pair of periods, by default the first and last with a sample. "trend"
        shows all periods, and picks out the `areas` that you name.

        The first indicator is drawn unless one is named.

        Parameters
        ----------
        kind : {"intervals", "shrinkage", "cv", "change", "trend"}
            The kind of plot.
        indicator : str, optional
            By default the first.
        time : period or pair of periods, optional
            What to show, if there are periods.
        areas : list, optional
            Those that "trend" picks out.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Axes
            Those that were drawn on.
        """
        return pictures.plot(View(self._table, indicator, time, areas), kind, ax)

    def map_data(
        self,
        shapes: Any,
        kind: MapKind = "estimate",
        indicator: str | None = None,
        *,
        key: LabelColumns | None = None,
        above: float | Mapping | pd.Series | None = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """The table that `map` draws, by shape. `attrs["unmatched_areas"]` have no shape.

        Parameters
        ----------
        shapes, kind, indicator, key, above, time
            As in `Estimates.map`.

        Returns
        -------
        DataFrame
            Each shape's `area`, `value` and `flag`, and whether it is `matched`.
        """
        view = View(self._table, indicator, time)
        return pictures.map_values(view, shapes, kind, key, above).table

    def map(
        self,
        shapes: Any,
        kind: MapKind = "estimate",
        indicator: str | None = None,
        *,
        key: LabelColumns | None = None,
        above: float | Mapping | pd.Series | None = None,
        time: Any = None,
        cmap: Any = None,
        breaks: Breaks | None = None,
        title: str | None = None,
        flags: bool = True,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a map, and return its axes.

        Parameters
        ----------
        shapes : GeoJSON, GeoDataFrame or path
            Shapes without an estimate are dotted. Areas without a shape are listed in a warning.
        kind : {"estimate", "cv", "exceedance", "change"}
            "exceedance" is the probability of lying above the value `above`. "change" needs
            periods, and `time` is as in `plot`.
        key : str or list of str, optional
            The property of the shapes that holds the area.
        cmap : str or Colormap, optional
            One of Matplotlib's colour maps.
        breaks : int or list of float, optional
            A number of classes with about as many areas in each, or the classes' edges. A value
            on an edge is in the upper class, and values beyond your edges get a class of their
            own. By default the colours run smoothly.
        title : str, optional
        flags : bool
            Whether doubtful areas are marked. Estimates flagged "caution" are hatched. Those
            flagged "suppress" are grey, and do not stretch the scale. A change is hatched if its
            interval includes 0.
        indicator : str, optional
            By default the first.
        above : float, dict or Series, optional
            The limit, for "exceedance".
        time : period or pair of periods, optional
            What to show, if there are periods.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Axes
            Those that were drawn on.
        """
        view = View(self._table, indicator, time)
        joined = pictures.map_values(view, shapes, kind, key, above)
        style = maps.MapStyle(cmap, breaks, title, flags)
        return maps.draw(joined, pictures.map_title(view, kind, above), kind, style, ax)

    def save(self, path: PathLike) -> None:
        """Write one file that `bf.load` opens, with the draws but no fit and no microdata.

        Parameters
        ----------
        path : path
            The file to write. One that exists is replaced only once the new one is whole.

        Examples
        --------
        >>> est = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd").fit_eb().predict()
        >>> est.save("estimates.nc")
        >>> bf.load("estimates.nc").to_frame().equals(est.to_frame())
        True
        """
        saving.save(self._table, path)

    def to_csv(self, path: PathLike | IO[str], *, spreadsheet_safe: bool = False) -> None:
        """Write `to_frame` as UTF-8 CSV, with labels exactly as they are.

        With `spreadsheet_safe`, text that starts with = + - @ ' or a control character gets an
        apostrophe in front, so that no spreadsheet takes it for a formula, and the file gets a
        byte-order mark.

        Parameters
        ----------
        path : path or open text file
            A name that ends in .zip or .gz is compressed.
        spreadsheet_safe : bool
            Whether text is guarded against being run as a formula.
        """
        spreadsheets.write_csv(self.to_frame(), path, spreadsheet_safe)

    def to_excel(self, path: PathLike) -> None:
        """Write a workbook with the sheets estimates, model, parameters, diagnostics and notes.

        Periods add the sheets "by period" and "changes". Estimates from your own draws have no
        parameters or diagnostics.

        Parameters
        ----------
        path : path
            The file to write. One that exists is replaced only once the new one is whole.
        """
        spreadsheets.write_workbook(workbook.sheets_of(self._table), path)


def table_of(estimates: Estimates) -> EstimateTable:
    """The library's own way in, which keeps the table out of the public interface."""
    return estimates._table  # noqa: SLF001
