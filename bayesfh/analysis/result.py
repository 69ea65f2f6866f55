"""What `estimate` returns: the nation, its regions and its areas together."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.analysis.content import AnalysisContent
from bayesfh.analysis.decisions import Decisions
from bayesfh.analysis.publication import publish
from bayesfh.analysis.screening.result import Screening
from bayesfh.data.files.composite import LabelColumns
from bayesfh.display.classes import Breaks
from bayesfh.display.summary import Printable, Summary
from bayesfh.errors import BayesFHError, check_choice, counted
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.estimates.flags import FLAGS
from bayesfh.reporting.edition import Presentation
from bayesfh.reporting.names import Names
from bayesfh.results.area_posterior import AreaPosterior
from bayesfh.results.unit_posterior import UnitPosterior
from bayesfh.runtime.writing import PathLike

type Posterior = AreaPosterior | UnitPosterior


class Analysis(Printable):
    """The result of `estimate`. `analysis["province"]` gives one geography's `Estimates`.

    Attributes
    ----------
    decisions : Decisions
        What was chosen and why, with the explicit calls that repeat it.
    screening : Screening or None
        The candidate covariates in both sources; None for a table of areas.
    fits : dict
        Each indicator's posterior. They share one, unless the model is at area level. An analysis
        that was loaded has none.
    """

    def __init__(self, content: AnalysisContent, fits: Mapping[str, Posterior]) -> None:
        self._content = content
        self._results = {name: Estimates(table) for name, table in content.tables.items()}
        self.fits = dict(fits)
        self.decisions = Decisions(content.reasons, content.code)
        self.screening = None if content.screening is None else Screening(*content.screening)

    @property
    def fit(self) -> Posterior:
        """The posterior; or if each indicator has its own, the first one's."""
        if not self.fits:
            raise BayesFHError(
                "A saved analysis has no fit, since that holds the sample. Save analysis.fit "
                "itself to keep it, or run the job again."
            )
        return next(iter(self.fits.values()))

    @property
    def geographies(self) -> list[str]:
        """From the widest to the finest: "all", and the columns of any regions and of the areas."""
        return list(self._results)

    @property
    def notes(self) -> tuple[str, ...]:
        """Every warning and remark that applies to these numbers."""
        notes = (note for result in reversed(self._results.values()) for note in result.notes)
        return tuple(dict.fromkeys(notes))

    def __getitem__(self, geography: str) -> Estimates:
        check_choice("geography", geography, self._results)
        return self._results[geography]

    def to_frame(self) -> pd.DataFrame:
        """The rows of `Estimates.to_frame` for every geography, from the widest to the finest.

        `geography` says which it is, and `population` how many units or people the place has.
        """
        frames = []
        for geography, result in self._results.items():
            frame, sizes = result.to_frame(), table_of(result).sizes
            frame.insert(0, "geography", geography)
            frame.insert(3, "population", np.repeat(np.asarray(sizes), len(result.indicators)))
            frames.append(frame.astype({"area": object}))
        return pd.concat(frames, ignore_index=True)

    def summary(self) -> Summary:
        """The nation's and the regions' figures, the areas' flags, and the notes."""
        *_, finest = self.geographies
        areas, frame = table_of(self[finest]), self.to_frame()
        is_finest = frame["geography"] == finest
        flags = frame.loc[is_finest, "flag"].value_counts()
        shown = ("Counted", "Threshold", "Benchmarked", "Model over survey, before")
        facts = {name: areas.facts[name] for name in shown if name in areas.facts}
        facts["The areas' flags"] = ", ".join(f"{flags.get(name, 0):,} {name}" for name in FLAGS)
        facts["More"] = f"analysis[{finest!r}] has the areas, and analysis.decisions the method"

        columns = ["geography", "area", "indicator", "direct", "estimate", "lower", "upper", "flag"]
        wider = frame if is_finest.all() else frame[~is_finest]
        title = f"Estimates of {areas.origin.outcome} for {counted(len(areas.areas), 'area')}"
        return Summary(title, facts, wider[columns], self.notes, most_rows=20)

    def publish(
        self,
        folder: PathLike,
        *,
        language: str | PathLike = "en",
        title: str | None = None,
        outcome: str | None = None,
        unit: str | Mapping[str, str] | None = None,
        labels: Mapping[str, str] | None = None,
        counted: str | None = None,
        when: str | int | None = None,
        where: str | None = None,
        source: str | None = None,
        poverty_line: float | str | None = None,
        names: Names | None = None,
        shapes: Any = None,
        key: LabelColumns | None = None,
        cmap: Any = None,
        breaks: Breaks | Mapping[str, Breaks] | None = None,
        flags: Mapping[str, Any] | None = None,
        withhold: bool = False,
        min_population: float | None = None,
    ) -> None:
        """Write the nation, its regions and its areas as one report, workbook and CSV file.

        The folder also gets `job.toml`, which repeats the job, and `record.json` for an auditor.
        The files hold no microdata, and are written together or not at all.

        Parameters
        ----------
        folder : path
        names : str, list of str or dict, optional
            Columns of names in the census, the table of areas or the shapes. One that has a single
            value in each region names the regions. Or the areas' names by code; or a dict that has
            a column or such names for each geography.
        flags : dict, optional
            Your office's limits, as in `Estimates.with_flags`: `{"cv": (0.2, 0.3)}` for every
            indicator, or by indicator as in `{"head_count": {"width": (0.15, 0.3)}}`.
        language, title, outcome, unit, labels, counted, when, where, source, poverty_line
            As in `report`.
        shapes, key, cmap, breaks, withhold, min_population
            Likewise. The shapes are the areas'.

        Examples
        --------
        >>> survey = bf.Survey(schools_sample, weights="weight", strata="type")
        >>> counties = bf.datasets.load("schools").groupby("county")["meals"].agg(["mean", "size"])
        >>> analysis = bf.estimate(
        ...     "score", survey, areas=counties.reset_index(), area="county", population="size"
        ... )
        >>> analysis.publish("out", language="es", counted="escuelas", withhold=True)
        >>> sorted(path.name for path in Path("out").iterdir())
        ['estimates.csv', 'estimates.xlsx', 'job.toml', 'record.json', 'report.html']
        """
        presentation = Presentation.of(
            language=language,
            title=title,
            outcome=outcome,
            unit=unit,
            labels=labels or {},
            counted=counted,
            when=when,
            where=where,
            source=source,
            poverty_line=poverty_line,
            names=names,
            shapes=shapes,
            key=key,
            cmap=cmap,
            breaks=breaks,
            flags=flags,
            withhold=withhold,
            min_population=min_population,
        )
        publish(self._content, folder, presentation)

    def save(self, path: PathLike) -> None:
        """Write one file that `bf.load` opens. It has all but the fits, and so no microdata.

        Parameters
        ----------
        path : path
            The file to write. One that exists is replaced only once the new one is whole.
        """
        self._content.save(path)
