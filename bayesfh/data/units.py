"""Unit-level sample data, checked and turned into arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from bayesfh.data.covariates.design import CovariateDesign
from bayesfh.data.covariates.remarks import remarks_on
from bayesfh.data.formula import design_matrix as designs
from bayesfh.data.formula.parsing import names_in, parse
from bayesfh.data.groups import Groups, SplitDesign
from bayesfh.data.labels import clean_name, factorise, note_near_duplicates
from bayesfh.data.options import UnitOptions
from bayesfh.data.outcome_faults import OutcomeFault, outcome_faults, point_mass
from bayesfh.data.prepared import ModelData, ObservationIndex
from bayesfh.data.reported import Reported
from bayesfh.data.sentinels import note_sentinels
from bayesfh.data.spatial.neighbours import with_graph
from bayesfh.data.subareas import Subareas, subarea_codes
from bayesfh.data.survey_design.absurd_weights import trimmed_weights
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.data.survey_design.reading import read_design, read_people, settled
from bayesfh.data.survey_design.scope import rows_in_scope
from bayesfh.data.table import (
    Table,
    check_varies,
    column,
    distinct_names,
    name_rows,
)
from bayesfh.data.totals import as_microdata
from bayesfh.errors import BayesFHError, listing, warn
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.transforms.family import Family
from bayesfh.transforms.setup import choose_family, set_up


@dataclass(frozen=True, kw_only=True)
class UnitData(ModelData):
    """The sampled units, sorted by area, sub-area and value. Every area here has a sample.

    Attributes
    ----------
    rows : each sorted unit's position in `table`.
    reported : their outcomes as they were recorded. Its values are those that are `observed`.
    survey, people : the sorted units' design; and their numbers of people, if it has a size.
    design_rows : `table` with the rows of weight 0, if those count in the design.
    unit_keys, subarea_keys : for each unit, the keys of its id and its sub-area, if there are any.
    covariates, shrunk : the design of any shrunk covariates; and its columns, as (units, columns).
    is_continuous : whether the likelihood takes the outcome to be, apart from any hurdle.
    outcome_faults : where the outcome is not.
    """

    options: UnitOptions
    rows: Array
    reported: Reported
    survey: SurveyDesign
    people: Array | None
    design_rows: pd.DataFrame
    unit_keys: Array | None
    subarea_keys: Array | None
    covariates: CovariateDesign | None
    shrunk: Array
    is_continuous: bool = True
    outcome_faults: tuple[OutcomeFault, ...] = ()

    @property
    def weights(self) -> Array | None:
        """The survey weights, given or implied."""
        return self.survey.weights if self.options.survey.has_weights else None

    @cached_property
    def trimmed_weights(self) -> Array | None:
        """The weights that a fit uses, in which an absurd one is cut back."""
        if self.weights is None or self.options.early_design:
            return self.weights
        return trimmed_weights(self.weights, self.groups.codes)

    @property
    def is_exact(self) -> Array:
        return self.reported.is_exact

    def members(self, people: Array | None) -> Array | None:
        """How many each row counts for: these numbers of people, or its trials."""
        return people if self.reported.trials is None else self.reported.trials

    def weights_for(self, people: Array | None) -> Array | None:
        """The survey weights times the rows' `members`; None if there are neither."""
        people = self.members(people)
        return self.weights if people is None else self.survey.weights * people

    @property
    def all_rows(self) -> pd.DataFrame:
        return self.design_rows

    @cached_property
    def all_columns(self) -> Array:
        """The formula's design, and then the shrunk covariates' columns."""
        return np.hstack([self.x_observed, self.shrunk]) if self.shrunk.size else self.x_observed

    @cached_property
    def subareas(self) -> Subareas | None:
        if self.subarea_keys is None:
            return None
        return Subareas.of(self.subarea_keys, self.groups.codes)

    @property
    def smallest_groups(self) -> Groups:
        """The sub-areas if there are any, and otherwise the areas."""
        return self.groups if self.subareas is None else self.subareas.groups

    @cached_property
    def split(self) -> SplitDesign:
        return SplitDesign(self.x_observed, self.groups)

    @property
    def area_df(self) -> int:
        """The number of areas, less that of the coefficients that vary only between areas."""
        return len(self.sample) - self.split.constant_within

    def without(self, observation: int) -> Self:
        kept = np.arange(len(self.y)) != observation
        sizes = np.bincount(self.groups.codes[kept], minlength=len(self.sample))
        return replace(
            self,
            sample=self.sample[sizes > 0],
            groups=Groups(sizes[sizes > 0]),
            observed=self.observed[kept],
            y=self.y[kept],
            slope_points=self.slope_points[kept],
            x_observed=self.x_observed[kept],
            shrunk=self.shrunk[kept],
            rows=self.rows[kept],
            reported=self.reported.take(kept),
            survey=self.survey.take(kept),
            people=None if self.people is None else self.people[kept],
            unit_keys=None if self.unit_keys is None else self.unit_keys[kept],
            subarea_keys=None if self.subarea_keys is None else self.subarea_keys[kept],
        )

    def observation_index(self) -> ObservationIndex:
        index = self.table.index
        if not index.is_unique or index.nlevels > 1:
            index = pd.RangeIndex(len(index))
        return ObservationIndex("unit", index, np.argsort(self.rows))

    def facts(self) -> dict[str, str]:
        sizes = self.groups.sizes
        each = f"{sizes.min():,} to {sizes.max():,} in each"
        if self.subareas is not None:
            each += f", and in {len(self.subareas.keys):,} sub-areas"
        facts = {
            "Model": "Nested error (unit level)",
            "Formula": self.options.formula,
            "Sample": f"{len(self.y):,} units in {len(sizes):,} areas, {each}",
        }
        if self.covariates is not None:
            facts["Shrunk covariates"] = ", ".join(self.covariates.names)
        if self.options.regions:
            facts["Regions"] = f"an effect for each value of {self.options.regions!r}"
        if self.options.survey.has_structure:
            facts["Design"] = self.survey.describe()
        return facts | {"Transformation": self.link.describe()}


class GivenOutcome(NamedTuple):
    """What a likelihood sees of the sample, to tell whether it is the one and to read the outcome.

    `values` and the design rows `x` are the sorted units'. `where` names some of them in a message.
    """

    values: Array
    x: Array
    family: Family
    options: UnitOptions
    where: Callable[[Array], str]
    reported: Reported


class OutcomeReader(Protocol):
    @property
    def is_discrete(self) -> bool: ...

    def read(self, given: GivenOutcome, notes: list[str]) -> tuple[Array, Array]:
        """Check the outcome, and return the `y` and `slope_points` of `ModelData`."""


@one_blas_thread()
def prepare_units[L: OutcomeReader](
    source: Table, options: UnitOptions, likelihood_for: Callable[[GivenOutcome], L]
) -> tuple[UnitData, L]:
    """Check a table against the options, and let its likelihood read the outcome."""
    notes: list[str] = []
    label_columns = [options.area, options.unit, options.subarea, *options.survey.labels]
    form = options.outcome_form
    expected = [*options.column_names, *options.survey.columns, *form.columns]
    table = as_microdata(source, label_columns, expected)
    table = rows_as_given = form.prepared(table, next(iter(names_in(str(options.formula))), ""))
    formula = parse(options.formula, table.columns, options.early_rules)
    options = replace(options, survey=settled(table, options.survey, notes))

    # The design is that of all rows, and the rest is of those in scope.
    of_model = [options.area, formula.outcome, *formula.columns, options.survey.weights]
    named = [*of_model, options.unit, options.subarea, *options.survey.columns]
    named += options.survey.replicate_weights or ()
    table, answer = form.with_answers(table, formula.outcome)
    needed = [answer if name == formula.outcome else name for name in (*named, form.trials)]
    whole, is_in_scope = rows_in_scope(table, options.survey, needed, options.missing, notes)
    survey = read_design(whole, options.survey, notes).take(is_in_scope)
    table = whole if is_in_scope.all() else whole[is_in_scope]
    if not is_in_scope.all():
        left_out = name_rows(whole, ~is_in_scope)
        message = f"Left out {left_out} whose weight in column {options.survey.weights!r} is 0."
        notes.append(warn(message))
    if not options.early_rules:
        note_sentinels(table, [*of_model[1:], options.survey.size, *options.covariates], notes)

    codes, labels, keys = factorise(column(table, options.area))
    note_near_duplicates(options.area, labels, keys, notes)
    options = with_graph(options, keys, notes, is_open=True)
    reported = form.read(table, formula.outcome)
    check_varies(reported.values, formula.outcome)
    rows, subarea_keys = _sorted_rows(
        table,
        options,
        [*formula.columns, *options.covariates, *form.columns],
        reported.values,
        codes,
    )

    design, x = designs.learn(formula, table, rows, "units", notes)
    reported, x = reported.take(rows), x[rows]
    observed = reported.values
    groups = Groups(np.bincount(codes))
    _check_areas(groups, x, options.area)
    _check_form(options)
    covariates, shrunk = None, np.empty((len(x), 0))
    if options.covariates:
        _check_roles(options, formula.outcome)
        in_order = table.iloc[rows]
        covariates = CovariateDesign.of(in_order, options.covariates, options.smooth, notes)
        values = covariates.read(in_order).values
        shrunk = np.ascontiguousarray(covariates.columns(values).T)
        notes += remarks_on(covariates, values, x, observed)

    def where(mask: Array) -> str:
        return f"column {formula.outcome!r} has {name_rows(table, mask[np.argsort(rows)])}"

    family = choose_family(options.transform, options.bounds)
    if options.tails in ("renormalise", "drop"):
        raise BayesFHError(
            'At unit level every unit needs an outcome, so tails= must be "clip" or "fold".'
        )
    options = replace(options, point_mass=None)
    given = GivenOutcome(observed, x, family, options, where, reported)
    likelihood = likelihood_for(given)
    faults = []
    if not likelihood.is_discrete:
        options = replace(options, point_mass=point_mass(reported.untied(), options, notes))
        given = given._replace(options=options)
        likelihood = likelihood_for(given)
        faults = outcome_faults(reported.untied(), options, where)
    notes += [warn(fault.message) for fault in faults]
    y, slope_points = likelihood.read(given, notes)
    transformation = set_up(family, y, where=where, notes=notes, by_unit=True, **options.for_link)

    survey = survey.take(rows)
    if not (options.survey.clusters or options.survey.has_replicates):
        survey = survey.numbered_by_row()
    people = read_people(table, options.survey)
    data = UnitData(
        options=options,
        table=table,
        rows_as_given=rows_as_given,
        design_rows=whole if options.survey.has_structure else table,
        used_columns=distinct_names([*named, *options.covariates, *form.columns]),
        labels=labels,
        keys=keys,
        sample=np.arange(len(labels)),
        groups=groups,
        observed=observed,
        y=y,
        slope_points=slope_points,
        design=design,
        x_observed=x,
        transformation=transformation,
        notes=tuple(notes),
        rows=rows,
        reported=reported,
        survey=survey,
        people=None if people is None else people[rows],
        unit_keys=_unit_keys(table, options.unit)[rows] if options.unit else None,
        subarea_keys=None if subarea_keys is None else subarea_keys[rows],
        covariates=covariates,
        shrunk=shrunk,
        is_continuous=not likelihood.is_discrete,
        outcome_faults=tuple(faults),
    )
    if options.subarea and data.subareas is not None:
        data.subareas.check(options.subarea, has_unit_errors=not form.trials)
    return _with_absurd_weights_noted(data), likelihood


def _check_form(options: UnitOptions) -> None:
    form = options.outcome_form
    if options.unit and form.arguments:
        raise BayesFHError(
            f"With {form.arguments[0]} the sample has no exact outcomes for the census's units to "
            "keep. Leave unit= out."
        )
    if form.trials and options.survey.size:
        raise BayesFHError("A row counts for its trials=, so leave the Survey's size= out.")


def _with_absurd_weights_noted(data: UnitData) -> UnitData:
    if data.weights is None or np.array_equal(data.weights, np.asarray(data.trimmed_weights)):
        return data
    is_absurd = data.weights != data.trimmed_weights
    message = (
        f"The survey weight in {name_rows(data.table, is_absurd[np.argsort(data.rows)])} is far "
        f"beyond all others of its area, at {data.weights[is_absurd].max():,.6g}. The fit cuts it "
        "back, but the direct estimates and the default poverty line use it. Check it."
    )
    return replace(data, notes=(*data.notes, warn(message)))


def _sorted_rows(
    table: pd.DataFrame, options: UnitOptions, covariates: list[str], y: Array, areas: Array
) -> tuple[Array, Array | None]:
    """The rows in order of area, sub-area and outcome; and each row's sub-area key, if any.

    Ties are broken by the rest of the row, and never by its position.
    """

    def hashed(names: list[str | None]) -> Array:
        present = [clean_name(name) for name in names if name]
        return pd.util.hash_pandas_object(table[present], index=False).to_numpy()

    of_design = hashed([options.area, *options.survey.columns])
    order_by = [of_design, hashed([*covariates, options.survey.weights, options.area]), y]
    if not options.subarea:
        return np.lexsort((*order_by, areas)), None
    in_subarea, subarea_keys = subarea_codes(column(table, options.subarea))
    return np.lexsort((*order_by, in_subarea, areas)), subarea_keys[in_subarea]


def _check_roles(options: UnitOptions, outcome: str) -> None:
    roles = {"outcome": outcome, "area": options.area, "unit": options.unit}
    for role, name in (roles | {"sub-area": options.subarea}).items():
        if name and clean_name(name) in options.covariates:
            raise BayesFHError(f"Column {name!r} is the {role}. Leave it out of covariates=.")


def _check_areas(groups: Groups, x: Array, name: str) -> None:
    """Refuse a sample that leaves no degrees of freedom between areas, or none within them."""
    singular_values = np.linalg.svdvals(SplitDesign(x, groups).x_within)
    varying_within = (singular_values > 1e-7 * np.sqrt(len(x))).sum()
    area_level = x.shape[1] - varying_within
    areas = len(groups.sizes)
    if areas < area_level + 2:
        raise BayesFHError(
            f"Too few areas: column {name!r} has {areas}, for {area_level} coefficients that do "
            f"not vary within areas and a variance. At least {area_level + 2} are needed. Do not "
            "put the area in the formula."
        )
    if len(x) - areas - varying_within < 1:
        raise BayesFHError(
            f"Too few units share an area in column {name!r} to tell area effects from unit "
            "errors. If each row is an area, use FayHerriot."
        )


def _unit_keys(table: pd.DataFrame, name: str) -> Array:
    codes, labels, keys = factorise(column(table, name))
    repeated = np.bincount(codes) > 1
    if repeated.any():
        raise BayesFHError(
            f"The unit ids in column {name!r} repeat: {listing(labels[repeated])}. Give each "
            "unit its own."
        )
    return keys[codes]
