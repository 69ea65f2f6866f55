"""A unit-level model without its sample: what it learnt of the columns, the areas and the weights.

It becomes a `Specification` again around blank data, which have one row for each sampled sub-area
or area. So prediction needs no second path.
"""

import json
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesfh.data.covariates.codings import Categories, Number
from bayesfh.data.covariates.design import CovariateDesign
from bayesfh.data.files.value_labels import VALUE_LABELS
from bayesfh.data.formula.design_matrix import DesignMatrix, learnt_spec
from bayesfh.data.formula.parsing import Formula, parse
from bayesfh.data.groups import Groups
from bayesfh.data.labels import label_keys
from bayesfh.data.options import UnitOptions
from bayesfh.data.outcome_faults import OutcomeFault
from bayesfh.data.pilot import PilotFit
from bayesfh.data.reported import Reported
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.data.units import GivenOutcome, UnitData
from bayesfh.model.draws import Draws
from bayesfh.model.effects.total import Effects, EffectSum
from bayesfh.model.likelihoods.unit import likelihood_for
from bayesfh.model.selection.first_stage import FirstStage
from bayesfh.model.specification import Specification
from bayesfh.model.terms.features import Features, FewColumns
from bayesfh.model.terms.subarea_context import SubareaColumn
from bayesfh.model.terms.total import TermSum
from bayesfh.population.census.sample_columns import SampleColumns
from bayesfh.storage import container
from bayesfh.storage.parts import describe_parts, stored_context, stored_effects, stored_options
from bayesfh.transforms import Transform
from bayesfh.transforms.link import Link
from bayesfh.transforms.setup import Transformation, choose_family


@dataclass(frozen=True, kw_only=True)
class LearntModel:
    """All that prediction needs of the model, besides its draws.

    Attributes
    ----------
    parts : the JSON of `describe_parts`.
    labels, subareas : the sampled areas; and any sub-areas' keys, with their areas' positions.
    columns, used_columns : what a census's columns are held against, and the names of all.
    design : the formula's levels, its stateful terms, and its orthogonal basis.
    link : its fields, but for the family.
    """

    parts: str
    labels: pd.Index
    subareas: tuple[Any, Any] | None
    columns: SampleColumns
    used_columns: list[str]
    design: dict[str, Any]
    link: dict[str, Any]
    covariates: CovariateDesign | None
    features: Features | None
    first_stage: FirstStage | None
    is_continuous: bool
    outcome_faults: tuple[OutcomeFault, ...]

    @classmethod
    def of(cls, spec: Specification[UnitData], draws: Draws) -> Self:
        data, design, subareas = spec.data, spec.data.design, spec.data.subareas
        link = {name: getattr(data.link, name) for name in ("fixed", "shift", "unit", "tails")}
        if data.link.has_pole(draws.shape):  # the ceiling tells the largest outcome
            link["ceiling"] = data.link.ceiling
        return cls(
            parts=json.dumps(describe_parts(spec), default=container.plain),
            labels=data.labels,
            subareas=None if subareas is None else (subareas.keys, subareas.areas),
            columns=SampleColumns.of(data),
            used_columns=data.used_columns,
            design={
                "levels": design.levels,
                "state": design.spec.transform_state,
                "to_basis": design.to_basis,
                "constant": design.constant,
            },
            link=link,
            covariates=data.covariates,
            features=_without_units(spec.terms),
            first_stage=spec.terms.first_stage,
            is_continuous=data.is_continuous,
            outcome_faults=tuple(item._replace(finding="") for item in data.outcome_faults),
        )

    def specification(
        self, transform: Transform | None, effects: Effects | None
    ) -> Specification[UnitData]:
        header = json.loads(self.parts)
        options = replace(UnitOptions(**stored_options(header, transform)), unit=None)
        data = self._blank_data(options)
        outcomes = np.array([0.25, 0.75] if self.is_continuous else [0.0, 1.0])
        given = GivenOutcome(
            outcomes, data.x_observed, data.link.family, options, str, data.reported
        )
        terms = TermSum.of(data, stored_context(header), self.features)
        if self.first_stage is not None:
            terms = terms.with_first_stage(data, self.first_stage)
        all_effects = EffectSum.for_data(stored_effects(header, effects), data)
        return Specification(data, all_effects, likelihood_for(given), terms)

    def _blank_data(self, options: UnitOptions) -> UnitData:
        subarea_keys, areas = self.subareas or (None, np.arange(len(self.labels)))
        rows, blanks = np.arange(len(areas)), np.full(len(areas), np.nan)
        formula = parse(options.formula, self.used_columns, options.early_rules)
        table = self._blank_table(formula)
        levels, state, to_basis, constant = self.design.values()
        spec = learnt_spec(formula, levels, state, table)
        link = Link(choose_family(options.transform, options.bounds), **self.link)
        shrunk = 0 if self.covariates is None else len(self.covariates.centre)
        return UnitData(
            options=options,
            table=table,
            rows_as_given=table,
            design_rows=table,
            used_columns=self.used_columns,
            labels=self.labels,
            keys=label_keys(self.labels),
            sample=np.arange(len(self.labels)),
            groups=Groups(np.bincount(areas)),
            observed=blanks,
            y=blanks,
            slope_points=blanks,
            design=DesignMatrix(formula, levels, spec, to_basis, constant),
            x_observed=np.zeros((len(rows), len(to_basis))),
            transformation=Transformation(link, {}, {}),
            notes=(),
            rows=rows,
            reported=Reported(blanks),
            survey=SurveyDesign.stratified(np.ones(len(rows)), areas),
            people=None,
            unit_keys=None,
            subarea_keys=subarea_keys,
            covariates=self.covariates,
            shrunk=np.zeros((len(rows), shrunk)),
            is_continuous=self.is_continuous,
            outcome_faults=self.outcome_faults,
        )

    def _blank_table(self, formula: Formula) -> pd.DataFrame:
        """Two rows that have the sample's kinds of column, and the ends of its splines' ranges."""
        columns: dict[str, Any] = {
            name: [1.0, 1.0] if name in self.columns.numeric else ["1", "1"]
            for name in self.used_columns
        }
        columns |= {name: list(ends) for name, ends in self.columns.spline_ranges.items()}
        for key, levels in self.design["levels"].items():
            name, _ = formula.variables[key]
            ends = levels[[0, -1]]
            columns[name] = ends if name in self.columns.numeric else ends.astype(object)
        table = pd.DataFrame(columns)
        table.attrs[VALUE_LABELS] = self.columns.value_labels
        return table


RECORDS = (
    *(LearntModel, SampleColumns, OutcomeFault, CovariateDesign, Categories, Number),
    *(Features, PilotFit, FewColumns, SubareaColumn, FirstStage),
)


def _without_units(terms: TermSum) -> Features | None:
    """Without a census the areas' means are the sample's, of which only the prediction is kept."""
    features = terms.features
    if features is None:
        return None
    slopes, means = features.pilot.slopes, features.means
    if terms.context is None:
        means = np.outer(means @ slopes, slopes / max(slopes @ slopes, 1e-300))
    return replace(features, pilot=features.pilot._replace(overfit=np.zeros(1)), means=means)
