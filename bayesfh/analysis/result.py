"""What `estimate` returns: the nation, its regions and its areas together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfh.analysis.decisions import Decisions
from bayesfh.analysis.screening.result import Screening
from bayesfh.data.labels import values_by_label
from bayesfh.display.summary import Printable, Summary
from bayesfh.errors import check_choice, counted
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.estimates.flags import FLAGS
from bayesfh.results.area_posterior import AreaPosterior
from bayesfh.results.unit_posterior import UnitPosterior

NATION = "all"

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
        Each indicator's posterior. They share one, unless the model is at area level.
    """

    def __init__(
        self,
        results: Mapping[str, Estimates],
        fits: Mapping[str, Posterior],
        decisions: Decisions,
        screening: Screening | None,
    ) -> None:
        self._results = dict(results)
        self.fits = dict(fits)
        self.decisions = decisions
        self.screening = screening

    @property
    def fit(self) -> Posterior:
        """The posterior; or if each indicator has its own, the first one's."""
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


def joined(pieces: Sequence[Estimates], sizes: pd.Series | None = None) -> Estimates:
    """The indicators of several results for the same places. A later one replaces an earlier.

    An area-level model's "mean" takes the name of the indicator that it is of.
    """
    tables = [table_of(piece) for piece in pieces]
    first = tables[0]
    quantities, benchmarked, line = {}, set(), None
    for table in tables:
        assert list(table.areas) == list(first.areas)
        direct_of = table.origin.direct_of
        for name, quantity in table.quantities.items():
            new_name = direct_of.indicator if direct_of else name
            quantities[new_name] = quantity
            benchmarked |= {new_name} if name in table.benchmarked else set()
        line = line or table.origin.line

    origin = replace(first.origin, line=line, direct_of=None)
    if (direct_of := first.origin.direct_of) and direct_of.outcome:
        origin = replace(origin, outcome=direct_of.outcome)
    table = replace(
        first,
        quantities=quantities,
        origin=origin,
        notes=tuple(dict.fromkeys(note for table in tables for note in table.notes)),
        benchmarked=frozenset(benchmarked),
    )
    if sizes is not None:
        table = replace(table, sizes=values_by_label("population", sizes, table.areas).to_numpy())
    return Estimates(table)
