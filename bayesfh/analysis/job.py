"""A whole job from a file: every key is checked, and only then is anything fitted."""

import inspect
import os
import tomllib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from bayesfh.analysis.estimate import estimate
from bayesfh.analysis.job_file import JOB_FORMAT
from bayesfh.analysis.publication import FILES
from bayesfh.analysis.record import CODE, READ_FROM
from bayesfh.analysis.result import Analysis
from bayesfh.data.files.composite import joint_name, parts_of
from bayesfh.data.files.locations import find, is_url
from bayesfh.data.files.reading import read
from bayesfh.data.labels import clean_name
from bayesfh.data.spatial.shapes import properties_of
from bayesfh.data.table import check_columns, distinct_names
from bayesfh.errors import BayesFHError, check_choice, collected_warnings, listing, suggestion
from bayesfh.population.census.census import Census
from bayesfh.population.census.sample_columns import SampleColumns
from bayesfh.population.census.sources import open_source
from bayesfh.population.indicators.threshold import at_their_lines
from bayesfh.reporting.catalogues import is_catalogue, language_of
from bayesfh.reporting.edition import Presentation
from bayesfh.runtime.writing import check_writable
from bayesfh.survey.survey import Survey


def _arguments(function: Callable[..., Any], *left_out: str) -> list[str]:
    return [name for name in inspect.signature(function).parameters if name not in left_out]


_POPULATIONS = ("census", "larger_survey", "areas")
_OF_A_SURVEY = ["file", "read", *_arguments(Survey, "data")]
_KEYS = {
    "survey": _OF_A_SURVEY,
    "census": ["file", "read", *_arguments(Census, "data")],
    "larger_survey": _OF_A_SURVEY,
    "areas": ["file", "read"],
    "estimate": _arguments(estimate, "survey", "census", "areas", "workers", "client", "progress"),
    "publish": _arguments(Analysis.publish, "self"),
}
_NEEDED = {"estimate": ["outcome", "area"], "publish": []}


@dataclass(frozen=True)
class JobFile:
    """Its sections, with every path made whole."""

    sections: dict[str, dict[str, Any]]

    @classmethod
    def of(cls, path: Path, folder: Path | None = None) -> Self:
        """`folder` is for the publication, in place of the file's own."""
        sections = _checked(_parsed(path))
        publishing = sections["publish"]
        files = [(sections[role], "file") for role in ("survey", *_POPULATIONS) if role in sections]
        files += [(publishing, "shapes")] if "shapes" in publishing else []
        files += [(publishing, "language")] if is_catalogue(publishing.get("language")) else []
        for section, key in files:
            section[key] = _beside(path, key, section[key])
            find(section[key])
        publishing["folder"] = folder or _beside(
            path, "folder", publishing.get("folder", "publication")
        )
        return cls(sections)

    @property
    def folder(self) -> Path:
        return Path(self.sections["publish"]["folder"])

    def run(self, **running: Any) -> Analysis:
        """`running` has the arguments of `estimate` that change no figure."""
        settings = dict(self.sections["estimate"])
        if settings.get("benchmark") in ("none", False):
            settings["benchmark"] = None
        role = next(role for role in _POPULATIONS if role in self.sections)
        table = self._table(role)
        self._check_publishing(table)

        survey = Survey(self._table("survey"), **self._options("survey"))
        population = {"areas": table}
        if role != "areas":
            described = Census if role == "census" else Survey
            population = {"census": described(table, **self._options(role))}
        analysis = estimate(survey=survey, **population, **settings, **running)
        analysis.publish(**self.sections["publish"])
        return analysis

    def _options(self, role: str) -> dict[str, Any]:
        return {k: v for k, v in self.sections[role].items() if k not in ("file", "read")}

    def _labels(self, role: str) -> list[str]:
        """The columns of codes, which keep their leading zeros."""
        given = self.sections["estimate"] | self.sections[role]
        named = [given.get(key) for key in ("area", "regions", "subarea", "strata", "clusters")]
        return distinct_names(joint_name(name) for name in named if name)

    def _table(self, role: str) -> Any:
        """Its path, unless it needs options to be read."""
        file, reading = self.sections[role]["file"], self.sections[role].get("read")
        if not reading:
            return file
        labels = [part for name in self._labels(role) for part in parts_of(name)]
        table = read(file, **{"labels": labels} | reading)
        table.attrs[READ_FROM] = file, reading
        return table

    def _check_publishing(self, population: Any) -> None:
        settings, choices = self.sections["estimate"], dict(self.sections["publish"])
        check_writable(choices.pop("folder"), FILES)
        presentation = Presentation.of(**choices)
        asked = settings.get("indicators", "mean"), 0.2, settings.get("threshold")
        presentation.check([item.name for item in at_their_lines(*asked)[0]])
        with collected_warnings():  # they come again in their place
            language_of(presentation.language)
            of_shapes = [] if presentation.shapes is None else properties_of(presentation.shapes)
            if isinstance(presentation.key, str) and presentation.shapes is not None:
                keys = [str(name).casefold() for name in of_shapes]
                for part in parts_of(presentation.key, of_shapes):
                    check_choice("key", part.casefold(), keys)
            if wanted := _columns_of_names(presentation.names, settings):
                columns = open_source(population, [], [], SampleColumns()).names
                check_columns(
                    map(clean_name, wanted), [*columns, *of_shapes], "census or the shapes"
                )


def _columns_of_names(names: Any, settings: dict[str, Any]) -> list[str]:
    if not isinstance(names, dict):
        return [names] if isinstance(names, str) else list(names or ())
    geographies = {joint_name(settings[key]) for key in ("area", "regions") if key in settings}
    return [item for key, item in names.items() if key in geographies and isinstance(item, str)]


def _parsed(path: Path) -> dict[str, Any]:
    try:
        text = path.read_text(encoding="utf-8-sig")
        content = tomllib.loads(text)
    except (OSError, ValueError) as error:
        raise BayesFHError(
            f"{path} cannot be read as a job file: {error}. It must be TOML in UTF-8. Write a "
            "Windows path with / or in single quotes."
        ) from error
    if CODE in repr(content):
        raise BayesFHError(
            f"{path} has {CODE} where the job had a function or an object. Replace that, or run "
            "the job in Python."
        )
    return content


def _checked(content: dict[str, Any]) -> dict[str, dict[str, Any]]:
    if (number := content.pop("format", JOB_FORMAT)) != JOB_FORMAT:
        raise BayesFHError(
            f"The job file has the format {number!r}, and this bayesfh reads {JOB_FORMAT}. Upgrade "
            "bayesfh."
        )
    _check_keys("The job file", content, _KEYS)
    sections: dict[str, Any] = {"survey": {}, "estimate": {}, "publish": {}} | content
    for name, section in sections.items():
        _check_keys(f"[{name}]", section, _KEYS[name])
        _check_keys(f"[{name}.read]", section.get("read", {}), _arguments(read, "path"))
        if lacking := [key for key in _NEEDED.get(name, ["file"]) if key not in section]:
            raise BayesFHError(f"The job file's [{name}] needs {listing(lacking)}. Add that.")
    if sum(role in sections for role in _POPULATIONS) != 1:
        raise BayesFHError("The job file needs one of [census], [larger_survey] and [areas].")
    return sections


def _check_keys(where: str, section: Any, known: Collection[str]) -> None:
    if not isinstance(section, dict):
        raise BayesFHError(f"{where} must be a section with keys of its own, and not a value.")
    for key in section:
        if key in known:
            continue
        homes = [f"[{name}]" for name, keys in _KEYS.items() if key in keys]
        hint = f" It belongs in {' or '.join(homes)}." if homes else suggestion(key, known)
        raise BayesFHError(
            f"{where} has the unknown key {key!r}.{hint} It takes {listing(known, 30)}."
        )


def _beside(job: Path, key: str, location: Any) -> str:
    if not isinstance(location, str):
        raise BayesFHError(f"The job file's {key} must be a path in quotes, not {location!r}.")
    if is_url(location):
        return location
    return os.path.normpath(job.resolve().parent / os.path.expanduser(location))
