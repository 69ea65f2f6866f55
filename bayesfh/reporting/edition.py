"""From the author's choices and the figures to what every file of a publication is made from."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import pandas as pd

from bayesfh.data.files.composite import LabelColumns
from bayesfh.display.classes import Breaks, check_breaks, colour_map, is_count
from bayesfh.display.shapes import Match
from bayesfh.errors import BayesFHError, check_choice, check_number, listing, warn
from bayesfh.estimates.flags import FlagRule
from bayesfh.estimates.table import EstimateTable
from bayesfh.reporting.catalogues import is_catalogue, language_of
from bayesfh.reporting.names import Names, with_names
from bayesfh.reporting.places import Geographies, Places
from bayesfh.reporting.review import Review
from bayesfh.reporting.sections import Cartography
from bayesfh.reporting.subject import Subject
from bayesfh.reporting.technical import Technical
from bayesfh.reporting.vector_maps import Atlas
from bayesfh.runtime.language import N_, Language, _, figure, speaking
from bayesfh.runtime.writing import PathLike, local_path

_OF_EARLIER_RUNS = ("direct.csv", "change.csv", "repeated")


@dataclass(frozen=True, kw_only=True)
class Presentation:
    """The choices of `report` and `publish`. The command line has advice `reworded`."""

    subject: Subject = field(default_factory=Subject)
    language: str | PathLike = "en"
    title: str | None = None
    names: Names | None = None
    shapes: Any = None
    key: LabelColumns | None = None
    cmap: Any = None
    breaks: Breaks | Mapping[str, Breaks] | None = None
    flags: Mapping[str, Any] | None = None
    withhold: bool = False
    min_population: float | None = None
    reworded: Callable[[str], str] = str

    @classmethod
    def of(cls, **arguments: Any) -> "Presentation":
        """From the arguments of `publish`, with the subject's among the others."""
        of_subject = {item.name for item in fields(Subject)}
        subject = Subject(**{k: v for k, v in arguments.items() if k in of_subject})
        return cls(subject=subject, **{k: v for k, v in arguments.items() if k not in of_subject})

    def arguments(self) -> dict[str, Any]:
        """Those that differ from the defaults."""
        given = vars(self) | vars(self.subject)
        del given["subject"], given["reworded"]
        return {
            name: value
            for name, value in given.items()
            if not (value is None or value is False or (isinstance(value, dict) and not value))
        }

    def check(self, indicators: list[str], other_names: Collection[str] = ()) -> None:
        """Whatever needs no figures. The indicators may be labelled by `other_names` too."""
        self.subject.check([*indicators, *other_names])
        if not isinstance(self.withhold, bool):
            raise BayesFHError(f"withhold= is True or False, not {self.withhold!r}.")
        if self.min_population is not None:
            check_number("min_population", self.min_population)
            if not self.withhold:
                raise BayesFHError("min_population= says what to withhold. Give withhold=True too.")
        self._rules(indicators)
        breaks = self._breaks_by_indicator(indicators)
        if self.cmap is not None:
            colour_map(self.cmap)
        if self.shapes is None and (breaks or self.cmap is not None):
            raise BayesFHError("cmap= and breaks= are for maps. Give shapes= too.")

    def _rules(self, indicators: list[str]) -> dict[str, FlagRule]:
        """By indicator. Limits of the CV alone may serve all."""
        if not isinstance(self.flags, Mapping | None):
            raise BayesFHError('flags= takes limits such as {"cv": (0.2, 0.3)}.')
        given, rules = dict(self.flags or {}), {}
        if "cv" in given:
            rules = dict.fromkeys(indicators, FlagRule.checked(cv=given.pop("cv")))
        for name, limits in given.items():
            check_choice("flags", name, ["cv", *indicators])
            if not (isinstance(limits, Mapping) and limits.keys() <= {"cv", "se", "width"}):
                raise BayesFHError(
                    f'The flags of {name!r} take limits of "cv", "se" or "width", such as '
                    '{"width": (0.1, 0.2)}.'
                )
            rules[name] = FlagRule.checked(**limits)
        return rules

    def _breaks_by_indicator(self, indicators: list[str]) -> dict[str, Breaks]:
        """A number of classes serves every indicator, and edges serve the first."""
        if self.breaks is None:
            return {}
        if isinstance(self.breaks, Mapping):
            by_name = dict(self.breaks)
        elif is_count(self.breaks):
            by_name = dict.fromkeys(indicators, self.breaks)
        else:
            by_name = {indicators[0]: self.breaks}
        for name, edges in by_name.items():
            check_choice("indicator", name, indicators)
            check_breaks(edges)
        return by_name

    def check_against(self, table: EstimateTable) -> None:
        """All that can be refused, for a table that need have no figures yet."""
        self._checked(Geographies(Places(table, table.origin.area)))

    def _checked(self, geographies: Geographies) -> tuple[Geographies, Language, Match | None]:
        table = geographies.areas.table
        self.check(list(table.quantities), [table.estimand(name) for name in table.quantities])
        if self.min_population is not None and table.sizes is None:
            raise BayesFHError(
                "These estimates do not know their areas' populations, so min_population= cannot "
                "apply. Leave it out, or use bf.estimate with areas= and population=."
            )
        language, match = language_of(self.language), self._match(table)
        return with_names(geographies, self.names, match), language, match

    def _match(self, table: EstimateTable) -> Match | None:
        if self.shapes is None:
            return None
        return Match.of(self.shapes, table.distinct_areas, self.key, table.origin.area)

    def edition(
        self,
        geographies: Geographies,
        technical: Technical,
        whole_name: str,
        review: Review | None = None,
    ) -> "Edition":
        """`whole_name` is a sentence for translation."""
        table = geographies.areas.table
        geographies, language, match = self._checked(geographies)
        geographies = geographies.with_rules(self._rules(list(table.quantities)))
        if self.withhold:
            geographies = geographies.withholding(self.min_population)

        with speaking(language):
            subject = self.subject.completed(table)
            title = self.title or _("Small-area estimates of {outcome}", outcome=subject.outcome)
            if whole := geographies.whole:
                names = dict.fromkeys(whole.keys, _(whole_name))
                geographies = replace(geographies, whole=replace(whole, names=names))
        notes = [note for places in reversed([*geographies]) for note in places.table.notes]
        return Edition(
            presentation=self,
            language=language,
            title=title,
            subject=subject,
            geographies=geographies,
            cartography=Cartography(
                None if match is None else Atlas.of(match),
                self.cmap,
                self._breaks_by_indicator(list(table.quantities)),
            ),
            review=review,
            technical=technical,
            warnings=technical.each_warning_once([*notes, *(match.notes if match else ())]),
        )


@dataclass(frozen=True, kw_only=True)
class Edition:
    """Its places have their names, and what is withheld is gone from them. So no file can show it.

    Only a whole analysis has a `review`.
    """

    presentation: Presentation
    language: Language
    title: str
    subject: Subject
    geographies: Geographies
    cartography: Cartography
    review: Review | None
    technical: Technical
    warnings: list[str]

    def frame(self) -> pd.DataFrame:
        """For a CSV file, whose columns and words are the same in every language."""
        areas = self.geographies.areas
        if self.review is None:
            frame = areas.frame().drop(columns=["region", "population"])
            return frame if areas.names else frame.drop(columns="name")
        frames = [places.frame().astype({"area": object}) for places in self.geographies]
        for frame, places in zip(frames, self.geographies, strict=True):
            frame.insert(0, "geography", places.geography)
        frame = pd.concat(frames, ignore_index=True)
        return frame if self.geographies.regions else frame.drop(columns="region")

    def note_other_files(self, folder: PathLike, written: Collection[str]) -> None:
        """An earlier run may have left some that have what is now withheld."""
        if not self.presentation.withhold:
            return
        place = local_path(folder)
        results = [*place.glob("*.nc"), *map(place.joinpath, _OF_EARLIER_RUNS)]
        if others := [path.name for path in results if path.exists() and path.name not in written]:
            warn(
                f"{folder} also holds {listing(others)}, which may give withheld figures away. "
                "Take those out before you share the folder."
            )

    def about(self) -> dict[str, str]:
        """The lines that open each file."""
        regions = self.geographies.regions
        return self.subject.facts(self.geographies.areas.table, len(regions.keys) if regions else 0)

    def remarks(self) -> list[str]:
        """What the reader must know of how the figures were adjusted and withheld."""
        least, remarks = self.presentation.min_population, []
        if self.review is not None and self.geographies.areas.table.benchmarked:
            remarks.append(_("The areas' figures are adjusted to add up to the survey's own."))
        if self.presentation.withhold:
            remarks.append(_("Figures that are too uncertain to quote are withheld."))
        if least is not None:
            sentence = N_("So are those of places with a population under {least}.")
            remarks.append(_(sentence, least=figure(least)))
        return remarks

    def translation_note(self) -> str:
        if self.language.tag.partition("-")[0] == "en" or is_catalogue(self.presentation.language):
            return ""
        return _(
            "The standard wording of this document was translated by a language model, and no "
            "native speaker has reviewed it. The technical notes are in English."
        )
