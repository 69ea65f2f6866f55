"""A survey's table with its design, stated once."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import pandas as pd

from bayesfh.choices import LonelyPSU, Missing, ReplicateCentre, ReplicateType
from bayesfh.data.files.composite import LabelColumns
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.data.survey_design.options import DesignOptions
from bayesfh.data.survey_design.reading import read_design, read_people, settled
from bayesfh.data.survey_design.scope import rows_in_scope
from bayesfh.data.table import DescribedTable, Table, as_table, detached
from bayesfh.errors import collected_warnings, counted


class Survey(DescribedTable):
    """Survey microdata with their design. It goes wherever a sample's table does.

    Direct estimates, the default poverty line, the checks and the report then follow the design.

    Parameters
    ----------
    data : DataFrame (pandas or polars) or path
        One row per sampled unit, such as a household.
    weights : str, optional
        The units' survey weights. A row with the weight 0 is out of scope, but counts in the
        design.
    strata, clusters : str or list of str, optional
        One column, or several that hold the label together. Clusters are the primary sampling
        units, and are taken to be nested in the strata.
    fpc : str or float, optional
        Each stratum's number of clusters in the population (of units, without `clusters`), or its
        sampling fraction: a column, or one number for every stratum. Values of at most 1 are
        fractions. Without `weights`, each weight is one over the fraction. Without `fpc`,
        sampling is with replacement.
    size : str, optional
        Each unit's number of people. Every figure is then one for people, and the outcome must be
        one that a unit's people share, such as spending per person.
    lonely_psu : {"adjust", "average", "certainty", "remove", "fail"}, optional
        The rule for a stratum with one cluster, as in R's survey. "adjust" measures the cluster
        against the area's mean, and "average" gives the stratum the mean variance of the others.
        Under "certainty" and "remove" it adds none. By default it is "adjust", with a warning.
    replicate_weights : list of str, or str
        Columns of complete replicate weights, or what their names have before their numbers. They
        then give every variance, in place of `strata`, `clusters` and `fpc`.
    replicate_type : {"jackknife", "brr", "fay", "bootstrap", "sdr"}
        "sdr" is successive differences, as in the American Community Survey.
    fay : float
        Fay's coefficient.
    replicate_scale : float or list of float, optional
        The factor of each squared deviation, in place of the type's own. A list is in the order of
        the replicates' numbers, or of the list of their columns.
    replicate_centre : {"mean", "estimate"}, optional
        What the deviations are from. By default the replicates' mean, but for "sdr" the estimate.

    Examples
    --------
    >>> survey = bf.Survey(schools_sample, strata="type", fpc="stratum_size")
    >>> survey
    <Survey of 200 rows: 200 units in 3 strata, drawn without replacement>
    >>> bf.direct(survey, "enrolment")[["area", "direct", "se", "df"]].round(1)
      area  direct    se   df
    0  all   595.3  18.5  197
    """

    _use = "It goes to NestedError or bf.direct. An area-level model takes bf.direct's table."

    def __init__(
        self,
        data: Table,
        *,
        weights: str | None = None,
        strata: LabelColumns | None = None,
        clusters: LabelColumns | None = None,
        fpc: str | float | None = None,
        size: str | None = None,
        lonely_psu: LonelyPSU | None = None,
        replicate_weights: str | Sequence[str] | None = None,
        replicate_type: ReplicateType | None = None,
        fay: float | None = None,
        replicate_scale: float | Sequence[float] | None = None,
        replicate_centre: ReplicateCentre | None = None,
    ) -> None:
        self._source = detached(data)
        self._options = DesignOptions.of(
            weights=weights,
            strata=strata,
            clusters=clusters,
            fpc=fpc,
            size=size,
            lonely_psu=lonely_psu,
            replicate_weights=replicate_weights,
            replicate_type=replicate_type,
            fay=fay,
            replicate_scale=replicate_scale,
            replicate_centre=replicate_centre,
        )
        self._options.check()
        with collected_warnings():  # each comes again where the survey is used
            table, design = weighted_rows(self.to_frame(), self._options, "drop")
            read_people(table, self._options)
        self._description = f"{counted(len(table), 'row')}: {design.describe()}"

    def to_frame(self) -> pd.DataFrame:
        """The survey's table."""
        return as_table(self._source, self._options.labels, self._options.columns)

    def __repr__(self) -> str:
        people = f"; counts the people in {self._options.size!r}" if self._options.size else ""
        return f"<Survey of {self._description}{people}>"


def table_and_design(data: Table | Survey, **keywords: Any) -> tuple[Table, DesignOptions]:
    """From a `Survey`, or a table and the design's keywords, to the form that all code takes."""
    given = DesignOptions.of(**keywords)
    if not isinstance(data, Survey):
        return data, given
    return data._source, data._options.joined_with(given)  # noqa: SLF001


def with_table(survey: Survey, table: pd.DataFrame) -> Survey:
    """The same design, over the table that was read from its file."""
    twin = copy(survey)
    twin._source = table  # noqa: SLF001
    return twin


def rows_with(survey: Survey, labels: Sequence[str | None], expect: Sequence[str]) -> pd.DataFrame:
    """Its table, in which these columns are found as a model would find them in its file."""
    source, options = table_and_design(survey)
    with collected_warnings():  # the model has given them
        return as_table(source, [*labels, *options.labels], [*expect, *options.columns])


def weighted_rows(
    table: pd.DataFrame,
    options: DesignOptions,
    missing: Missing,
    also_needed: Sequence[str | None] = (),
) -> tuple[pd.DataFrame, SurveyDesign]:
    """The rows that are in scope, and their design."""
    options = settled(table, options, [])
    needed = [*also_needed, *(options.replicate_weights or ())]
    table, is_in_scope = rows_in_scope(table, options, needed, missing, [])
    return table[is_in_scope], read_design(table, options, []).take(is_in_scope)
