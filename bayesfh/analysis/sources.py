"""What an office has, opened and checked once, with the role of each named column."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesfh.data.files.composite import LabelColumns, joint_name, parts_of
from bayesfh.data.labels import clean_name
from bayesfh.data.options import UnitOptions
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.data.survey_design.options import DesignOptions
from bayesfh.data.survey_design.reading import settled
from bayesfh.data.table import Table, check_columns, distinct_names, numbers
from bayesfh.data.totals import as_microdata
from bayesfh.errors import collected_warnings
from bayesfh.population.census.census import CensusRows
from bayesfh.population.census.sample_columns import SampleColumns
from bayesfh.population.census.sources import Source, open_source
from bayesfh.runtime.arrays import Array
from bayesfh.survey.population import Population, stated_rows
from bayesfh.survey.survey import Survey, table_and_design, weighted_rows


@dataclass(frozen=True)
class Sources:
    """`table` and `design` are for the survey's rows that are in scope.

    Attributes
    ----------
    other_roles : by their names, further columns that are no covariates.
    opened : the census's rows and their source, once it is given.
    """

    table: pd.DataFrame
    design: SurveyDesign
    options: DesignOptions
    outcome: str | None
    area: str
    subarea: str | None
    regions: str | None
    other_roles: dict[str, str]
    opened: tuple[CensusRows, Source] | None = None

    @classmethod
    def of(
        cls,
        survey: Survey | Table,
        outcome: str | None,
        *,
        area: LabelColumns,
        subarea: str | None,
        regions: LabelColumns | None,
    ) -> Self:
        source, options = table_and_design(survey)
        area, regions = joint_name(area), joint_name(regions) if regions else None
        labels = [area, subarea, regions, *options.labels]
        table = as_microdata(source, labels, distinct_names([outcome, *options.columns]))
        check_columns(distinct_names([outcome, area, subarea]), table.columns, "survey")
        with collected_warnings():  # the model gives them again
            options = settled(table, options, [])
            table, design = weighted_rows(table, options, "drop")
        return cls(
            table, design, options, outcome and clean_name(outcome), area, subarea, regions, {}
        )

    def with_census(self, census: Population) -> Self:
        options = UnitOptions(formula="", area=self.area, subarea=self.subarea, survey=self.options)
        rows = stated_rows(census, options)
        sample = SampleColumns.of_table(self.table, distinct_names(self.table))
        labels = distinct_names([self.area, self.subarea, self.regions])
        source = open_source(rows.table, labels, [], sample)
        of_census = {rows.counts: "census's count", rows.weights: "census's weight"}
        return replace(self.with_roles(of_census), opened=(rows, source))

    def with_roles(self, roles: dict[str | None, str]) -> Self:
        named = {clean_name(name): role for name, role in roles.items() if name}
        return replace(self, other_roles=self.other_roles | named)

    @property
    def census_rows(self) -> CensusRows:
        assert self.opened is not None
        return self.opened[0]

    @property
    def census(self) -> Source:
        assert self.opened is not None
        return self.opened[1]

    def census_has(self, name: str) -> bool:
        names = self.census.names
        return all(clean_name(part) in names for part in parts_of(name, names))

    @cached_property
    def labels(self) -> dict[str, str]:
        """By their roles, the survey's columns that name places or parts of its design."""
        named = {"area": self.area, "sub-area": self.subarea, "region": self.regions}
        named |= {"cluster": self.options.clusters, "stratum": self.options.strata}
        return {role: name for role, name in named.items() if name and name in self.table}

    @cached_property
    def amounts(self) -> dict[str, Array]:
        """By their roles, the survey's numbers of which a covariate must be no copy."""
        amounts = {}
        if self.outcome:
            amounts["outcome"] = numbers(self.table, self.outcome)
        if self.outcome and self.options.size:
            people = numbers(self.table, self.options.size)
            amounts["outcome, times the size"] = amounts["outcome"] * people
        # A few distinct weights may well go with a real covariate, such as being urban.
        if len(np.unique(self.design.weights)) > 10:
            amounts["weight"] = self.design.weights
        return amounts

    @cached_property
    def roles(self) -> dict[str, str]:
        """By their names, the columns that have another job than that of a covariate."""
        options = self.options
        design = [*options.selection_columns, *(options.replicate_weights or ())]
        roles = self.other_roles | dict.fromkeys(design, "survey's design")
        roles |= {name: role for role, name in reversed(self.labels.items())}
        roles |= {name: role for name, role in [(self.regions, "region")] if name}
        roles |= {name: role for name, role in [(self.outcome, "outcome")] if name}
        return {
            clean_name(part): role
            for name, role in roles.items()
            for part in {name, *parts_of(name)}
        }
