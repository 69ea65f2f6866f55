"""The HTML report: its arguments, and putting its parts together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bayesfh.data.files.composite import LabelColumns
from bayesfh.display.classes import Breaks, check_breaks, colour_map, is_count
from bayesfh.display.shapes import Match
from bayesfh.errors import BayesFHError, check_number, collected_warnings
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.estimates.pictures import View
from bayesfh.estimates.table import EstimateTable
from bayesfh.reporting import page, prose, technical
from bayesfh.reporting.embedding import Download
from bayesfh.reporting.sections import Cartography, section
from bayesfh.reporting.subject import Subject
from bayesfh.reporting.vector_maps import Atlas
from bayesfh.results.fit import Fit
from bayesfh.results.posterior import PosteriorFit
from bayesfh.runtime.writing import PathLike


def report(
    fit: Fit | None,
    estimates: Estimates,
    path: PathLike,
    *,
    title: str | None = None,
    outcome: str | None = None,
    unit: str | None = None,
    when: str | int | None = None,
    where: str | None = None,
    source: str | None = None,
    poverty_line: float | str | None = None,
    shapes: Any = None,
    key: LabelColumns | None = None,
    cmap: Any = None,
    breaks: Breaks | Mapping[str, Breaks] | None = None,
    compare_with: Estimates | bool = True,
) -> None:
    """Write one printable HTML file that needs no network.

    Its first page is for a reader who is no statistician, and shows the first indicator. Every
    area's figures follow, and then a technical part.

    Parameters
    ----------
    fit, estimates
        A fit of either model and either kind, and what its `predict` returned. With None for the
        fit, as for `Estimates.from_draws`, the report has no parameters or diagnostics.
    title, outcome, unit, when, where, source : str, optional
        Words for the first page. `outcome` takes the place of the column's name, as in
        `outcome="yearly spending per person", unit="dollars"`.
    poverty_line : float or str, optional
        Only for the first page, where the estimates do not know their line. It changes no figure.
    shapes, key, cmap
        For maps, as in `Estimates.map`.
    breaks : int, list of float, or dict of those by indicator, optional
        The maps' classes, as in `Estimates.map`. Five by default.
    compare_with : Estimates or bool
        By default a posterior is compared with its REML fit. Give other estimates, or False for
        none.

    Examples
    --------
    >>> fit = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd").fit_eb()
    >>> bf.report(fit, fit.predict(), "report.html", title="Spending on milk", unit="dollars")
    >>> Path("report.html").read_text(encoding="utf-8").count("<h1>Spending on milk</h1>")
    1
    """
    if not (isinstance(fit, Fit | None) and isinstance(estimates, Estimates)):
        raise BayesFHError(
            "Give a fit or None, the estimates and a path: "
            'bf.report(post, post.predict(), "report.html").'
        )
    if not isinstance(compare_with, Estimates | bool):
        raise BayesFHError("compare_with= takes other estimates, True or False.")
    if not isinstance(poverty_line, str | None):
        check_number("poverty_line", poverty_line)
    subject = Subject(
        outcome=outcome, unit=unit, when=when, where=where, source=source, poverty_line=poverty_line
    )
    Report(title, subject, shapes, key, cmap, breaks, compare_with).write(fit, estimates, path)


@dataclass(frozen=True)
class Report:
    """The choices of `report`. The command line has advice `reworded`, to name its flags."""

    title: str | None = None
    subject: Subject = field(default_factory=Subject)
    shapes: Any = None
    key: LabelColumns | None = None
    cmap: Any = None
    breaks: Breaks | Mapping[str, Breaks] | None = None
    compare_with: Estimates | bool = True
    reworded: Callable[[str], str] = str

    def cartography(self, table: EstimateTable) -> Cartography:
        """It reads the shapes, and refuses colours or classes that cannot be used."""
        breaks = self._breaks_by_indicator(table)
        if self.cmap is not None:
            colour_map(self.cmap)
        if self.shapes is None:
            if breaks or self.cmap is not None:
                raise BayesFHError("cmap= and breaks= are for maps. Give shapes= too.")
            return Cartography(None, None, {})
        areas = table.distinct_areas
        match = Match.of(self.shapes, areas, self.key, table.origin.area)
        return Cartography(Atlas.of(match, areas), self.cmap, breaks)

    def _breaks_by_indicator(self, table: EstimateTable) -> dict[str, Breaks]:
        """A number of classes serves every indicator, and edges serve the first."""
        if self.breaks is None:
            return {}
        if isinstance(self.breaks, Mapping):
            by_name = {table.name(name): edges for name, edges in self.breaks.items()}
        elif is_count(self.breaks):
            by_name = dict.fromkeys(table.quantities, self.breaks)
        else:
            by_name = {table.first_indicator: self.breaks}
        for edges in by_name.values():
            check_breaks(edges)
        return by_name

    def write(self, fit: Fit | None, estimates: Estimates, path: PathLike) -> None:
        table = table_of(estimates)
        diagnosis = None if fit is None else fit.diagnose(estimates)
        subject = self.subject.completed(table)
        cartography = self.cartography(table)
        atlas = cartography.atlas
        with collected_warnings() as doubts:
            sections = [
                section(View(table, name), subject, cartography) for name in table.quantities
            ]
        notes = [*table.notes, *(atlas.match.notes if atlas else ()), *doubts]
        warnings = technical.each_warning_once(notes, diagnosis)

        model = technical.model_facts(fit, table)
        if atlas is not None:
            model["Maps"] = f"shapes are matched by their {atlas.match.labels.name!r}"
        exhibits = [technical.comparison(fit, table.as_predicted, self.compare_with, warnings)]
        if fit is not None and diagnosis is not None:
            exhibits.insert(0, technical.diagnostics(fit, diagnosis))
        page.write(
            path,
            self.reworded,
            title=self.title or f"Small-area estimates of {subject.outcome}",
            about=subject.facts(table),
            trust=prose.trust(table, diagnosis, len(warnings)),
            atlas=atlas,
            sections=sections,
            download=Download.of(table.frame()),
            warnings=warnings,
            legend=table.legend(),
            has_priors=isinstance(fit, PosteriorFit),
            model=model,
            parameters=None if fit is None else fit.summary().to_frame().reset_index(),
            exhibits=[exhibit for exhibit in exhibits if exhibit is not None],
            provenance=technical.provenance(fit),
        )
