"""Which checks a fit gets, and in what order."""

from collections.abc import Sequence

from bayesfh.data.areas import AreaData
from bayesfh.data.spatial.graph import Graph
from bayesfh.diagnostics import design_checks
from bayesfh.diagnostics.checks import delta_method, sample_checks
from bayesfh.diagnostics.dependence import common_trend, spatial_residuals
from bayesfh.diagnostics.diagnosis import Check
from bayesfh.diagnostics.estimate_checks import estimate_checks
from bayesfh.diagnostics.missing_parts import ERRORS, expects_distortion, missing_parts
from bayesfh.diagnostics.residuals import Point, residuals_at
from bayesfh.estimates.against_direct import FEWEST_UNITS
from bayesfh.estimates.table import EstimateTable
from bayesfh.model.specification import Specification
from bayesfh.population.census.counting import people_in_sample
from bayesfh.runtime.arrays import Array


def fit_checks(
    spec: Specification,
    point: Point,
    replicated: Array,
    table: EstimateTable | None,
    weighted: bool,
    at_fitting: Sequence[Check] | None,
    graph: Graph | None,
) -> list[Check]:
    """`replicated` are data sets simulated from the fit, and `table` its estimates, if any.

    `at_fitting` are a unit-level fit's checks for missing parts, unless it was saved without them.
    """
    data = spec.data
    residuals = residuals_at(spec, point)
    if isinstance(data, AreaData):
        fewest_units = 0  # the variances are given
        of_design = [design_checks.extrapolation(data, residuals)]
    else:
        fewest_units = FEWEST_UNITS
        x_means = table.origin.x_means if table else {}
        people = data.members(people_in_sample(data, table.origin.size if table else None))
        of_design = [
            design_checks.against_census(data, x_means, people),
            *(missing_parts(spec, residuals, weighted) if at_fitting is None else at_fitting),
            *(
                Check(fault.name, True, fault.finding, fault.advice)
                for fault in data.outcome_faults
            ),
        ]
        if expects_distortion(data, residuals, weighted):
            reason = "selection depends on the outcome, so the sample is unlike its population"
            skipped = [Check(name, None, reason) for name in (ERRORS, "predictive check")]
            of_design = [*skipped, *of_design]
    checks = [
        *sample_checks(spec, residuals, replicated),
        *estimate_checks(table, fewest_units, folded=data.link.tails == "fold"),
        *of_design,
        spatial_residuals(data, residuals, graph),
        common_trend(data, residuals),
        delta_method(spec, point.shape),
    ]
    # A later check takes the place of an earlier one of its name.
    return list({check.name: check for check in checks if check is not None}.values())
