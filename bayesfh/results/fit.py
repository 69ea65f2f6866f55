"""What every fit can do: print, diagnose, plot and save itself."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from bayesfh.choices import FitPlot
from bayesfh.data.areas import AreaData
from bayesfh.data.options import UnitOptions
from bayesfh.data.prepared import ModelData
from bayesfh.data.spatial.graph import Graph
from bayesfh.data.spatial.neighbours import Neighbours, graph_of
from bayesfh.data.units import UnitData
from bayesfh.diagnostics.diagnosis import Check, Diagnosis
from bayesfh.diagnostics.fit_checks import fit_checks
from bayesfh.diagnostics.missing_parts import missing_parts, notes_on
from bayesfh.diagnostics.predictive import predictive_bands, predictive_features
from bayesfh.diagnostics.residuals import Point, residuals_at
from bayesfh.display import check_plots
from bayesfh.display.style import Axes
from bayesfh.display.summary import Printable
from bayesfh.errors import AT_BEST_CAUTION, BayesFHError, check_choice, warn
from bayesfh.estimates.against_direct import with_direct_check
from bayesfh.estimates.doubts import marked
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.estimates.origin import Deferred, FitTables, counted_in_words
from bayesfh.estimates.quantity import CHAINS_APART
from bayesfh.estimates.table import EstimateTable
from bayesfh.model.specification import Specification
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.provenance import data_fingerprint, describe_versions, versions
from bayesfh.runtime.writing import PathLike
from bayesfh.storage import saved_fit
from bayesfh.storage.parts import describe_parts
from bayesfh.transforms.advice import against_censoring

NO_FREE_LAM = 'λ is not estimated in this model. Leave lam= out, with a family such as "box-cox".'


@dataclass(frozen=True)
class Record:
    """A fit's notes; and, if it was loaded, the versions of the libraries that made it.

    `checks` are those made at a unit-level fit. They look at columns that a file does not keep.
    `doubts` name what is known against all of its estimates.
    """

    notes: tuple[str, ...]
    versions: dict[str, str] | None = None
    checks: tuple[Check, ...] | None = None
    doubts: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, notes: Sequence[str], remarks: Sequence[str], doubts: Mapping[str, str]
    ) -> "Record":
        """After the earlier `notes`, warn of the doubts, which are by name, and of the remarks."""
        endings = {CHAINS_APART: "Every estimate is suppressed."}
        warnings = [f"{text} {endings.get(name, AT_BEST_CAUTION)}" for name, text in doubts.items()]
        return cls((*notes, *map(warn, [*warnings, *remarks])), doubts=tuple(doubts))

    def checked(self, spec: Specification[UnitData], point: Point, weighted: bool) -> "Record":
        """With the checks for what the model lacks, and their warnings."""
        checks = missing_parts(spec, residuals_at(spec, point), weighted)
        notes = (*self.notes, *map(warn, notes_on(checks)))
        return replace(self, notes=notes, checks=tuple(checks))


class Fit[D: ModelData](Printable):
    """A fitted model.

    Attributes
    ----------
    notes : tuple of str
        Every warning and remark that applies to the fit.
    """

    _use_of_weights = "used in the coefficients and area effects"

    def __init__(self, spec: Specification[D], record: Record) -> None:
        self.notes = record.notes
        self._spec = spec
        self._data = spec.data
        self._versions = record.versions
        self._checks = record.checks
        self._doubts = record.doubts
        self._id = uuid4().hex

    @abstractmethod
    def _point(self) -> Point:
        """Single values of the parameters, at which residuals are taken."""

    @abstractmethod
    def _replicates(self, count: int) -> Array:
        """At most so many data sets simulated from the fit, as (data sets, observations)."""

    @abstractmethod
    def _own_checks(self) -> list[Check]:
        """Whether the fitting itself went well."""

    @abstractmethod
    def _shape_table(self, name: str) -> pd.DataFrame:
        """A shape parameter's curves."""

    @abstractmethod
    def _state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What a file must hold besides the data: entries of its header, and its values."""

    def _arviz_groups(self, pointwise: bool) -> Mapping[str, Any]:
        return {}

    def _default_estimates(self) -> Estimates | None:
        """Those that need no population."""
        return None

    @property
    def _uses_weights(self) -> bool:
        return False

    def _enough_replicates(self) -> Array:
        return self._replicates(int(np.clip(20_000_000 // len(self._data.y), 50, 2000)))

    def _facts(self) -> dict[str, str]:
        facts = self._spec.facts()
        if isinstance(self._data, UnitData) and self._data.weights is not None:
            facts["Weights"] = "not used by this fit; the weights feed only the direct estimates"
            if self._uses_weights:
                facts["Weights"] = self._use_of_weights
        options = self._data.options
        if size := isinstance(options, UnitOptions) and (
            options.survey.size or options.census_size
        ):
            facts["Counted"] = counted_in_words(size)
        return facts

    def _signed(self, table: EstimateTable) -> EstimateTable:
        for doubt in self._doubts:
            table = marked(table, doubt, table.quantities.keys())
        table = with_direct_check(table)
        advice = against_censoring(self._data.link, isinstance(self._data, AreaData))
        origin = replace(
            table.origin, fit_id=self._id, data_id=self._data.id, censoring_advice=advice
        )
        tables = Deferred(partial(self._tables, Estimates(replace(table, origin=origin))))
        return replace(table, origin=replace(origin, fit_tables=tables))

    def _tables(self, estimates: Estimates) -> FitTables:
        summary, diagnosis = self.summary(), self.diagnose(estimates)
        return FitTables(
            facts=dict(summary.facts),
            provenance=self.provenance(),
            notes=list(summary.notes),
            parameters=summary.to_frame().reset_index(),
            diagnostics=diagnosis.to_frame(),
            verdict=diagnosis.verdict,
        )

    def provenance(self) -> dict[str, str]:
        """What reproduces the fit: any seed, the data's fingerprint, the libraries' versions."""
        fingerprint = data_fingerprint(self._data.all_rows[self._data.used_columns])

        return {
            "Data fingerprint": f"{fingerprint} (of the columns used, in any row order)",
            "Versions": describe_versions(self._versions or versions()),
        }

    def diagnose(
        self, estimates: Estimates | None = None, *, neighbours: Neighbours | None = None
    ) -> Diagnosis:
        """Check the fit, and return a verdict with advice over a table of checks.

        At unit level, pass the result of `predict` to add the checks that need the population.
        With `neighbours`, here or in the model, it has Moran's I and Geary's C of the residuals.

        Parameters
        ----------
        estimates : Estimates, optional
            What this fit's `predict` returned.
        neighbours : table, shapes or graph, optional
            As the models take them.

        Returns
        -------
        Diagnosis
            It prints as text, and `to_frame` gives the checks.

        Examples
        --------
        >>> fit = bf.NestedError("enrolment ~ type", schools_sample, area="county").fit_eb()
        >>> "residuals" in fit.diagnose().warnings  # enrolment needs a transformation
        True
        """
        if estimates is None:
            estimates = self._default_estimates()
        table = None if estimates is None else self._as_predicted(estimates)
        replicated = self._enough_replicates()
        graph = self._data.graph if neighbours is None else self._graph_of(neighbours)
        checks = fit_checks(
            self._spec, self._point(), replicated, table, self._uses_weights, self._checks, graph
        )
        return Diagnosis([*self._own_checks(), *checks])

    def _graph_of(self, neighbours: Neighbours) -> Graph:
        data, options = self._data, self._data.options
        if isinstance(data, AreaData):
            return graph_of(neighbours, pd.unique(data.area_keys), options.area, options.missing)
        return graph_of(neighbours, data.keys, options.area, is_open=True)

    def _as_predicted(self, estimates: Estimates) -> EstimateTable:
        if (
            not isinstance(estimates, Estimates)
            or table_of(estimates).origin.data_id != self._data.id
        ):
            raise BayesFHError("Give the estimates that this fit's predict() returned.")
        return table_of(estimates).as_predicted

    def plot_data(self, kind: FitPlot = "qq") -> pd.DataFrame:
        """The table that `plot` draws.

        Parameters
        ----------
        kind : {"qq", "predictive", "lam"}
            The kind of plot.

        Returns
        -------
        DataFrame
            Its columns depend on the kind.
        """
        free = self._data.link.free
        name = "lam" if kind == "lambda" else kind
        if name == "lam" and name not in free:
            raise BayesFHError(NO_FREE_LAM)
        check_choice("kind", name, ("qq", "predictive", *free))
        if name == "qq":
            return residuals_at(self._spec, self._point()).normal_quantiles(self._spec)
        if name == "predictive":
            return predictive_bands(self._data.observed, self._enough_replicates())
        return self._shape_table(name)

    def plot(self, kind: FitPlot = "qq", *, ax: Axes | None = None) -> Axes:
        """Draw "qq", the "predictive" check, or "lam": λ's posterior over its profile likelihood.

        The first names the areas of any outliers, and the second says where its check fails.

        Parameters
        ----------
        kind : {"qq", "predictive", "lam"}
            The kind of plot.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Axes
            Those that were drawn on.
        """
        if kind == "predictive":
            observed, replicated = self._data.observed, self._enough_replicates()
            bands = predictive_bands(observed, replicated)
            features = predictive_features(observed, replicated)
            return check_plots.predictive(bands, features, self._data.outcome, ax)
        if kind == "qq":
            return check_plots.quantiles(self.plot_data(kind), ax)
        return check_plots.shape_parameter(self.plot_data(kind), ax)

    def save(self, path: PathLike, *, pointwise: bool = False, microdata: bool = True) -> None:
        """Write one netCDF file that `bf.load` and ArviZ open. It holds the data the model uses.

        Parameters
        ----------
        pointwise : bool
            `bf.load` derives the log-likelihood and the posterior predictive draws again. This
            stores them too, for those who open the file with ArviZ alone.
        microdata : bool
            With False, a unit-level posterior keeps only what prediction needs, and loads as a
            `UnitPredictor`. An area-level fit has no microdata anyway.
        path : path
            The file to write. One that exists is replaced only once the new one is whole.
        """
        if not microdata and isinstance(self._data, UnitData):
            if pointwise:
                raise BayesFHError("Pointwise values are microdata. Leave pointwise= out.")
            self._save_without_microdata(path)
            return
        header, values = self._state()
        header |= describe_parts(self._spec)
        header |= {"kind": type(self).__name__, "notes": self.notes, "doubts": self._doubts}
        header["checks"] = self._checks and [asdict(check) for check in self._checks]
        header["versions"] = self._versions or versions()
        content = saved_fit.SavedFit(header, self._data.all_rows[self._data.used_columns], values)
        saved_fit.write(path, content, self._arviz_groups(pointwise))

    def _save_without_microdata(self, path: PathLike) -> None:
        raise BayesFHError(
            "An EB fit's errors come from refitting its sample, so it cannot be saved without "
            "that. Save its estimates, which hold no microdata; or save a posterior."
        )


def signed_by(fit: Fit, table: EstimateTable) -> EstimateTable:
    """With the fit's doubts, and what else estimates need to know of the fit that made them."""
    return fit._signed(table)  # noqa: SLF001


def tables_of(fit: Fit, estimates: Estimates) -> FitTables:
    """For a report. The estimates must be the fit's own."""
    return fit._tables(estimates)  # noqa: SLF001


def shape_names(fit: Fit) -> Sequence[str]:
    """The transformation's parameters that were estimated, each of which has a plot."""
    return fit._data.link.free  # noqa: SLF001
