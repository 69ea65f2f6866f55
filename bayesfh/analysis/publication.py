"""The folder that `publish` writes: the report, its tables, the job file and the record."""

import hashlib
import json
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bayesfh.analysis.content import NATION, AnalysisContent
from bayesfh.analysis.job_file import job_text
from bayesfh.analysis.record import Input, file_fingerprint, plain
from bayesfh.data.files.locations import file_name
from bayesfh.display.spreadsheets import write_csv
from bayesfh.reporting.catalogues import is_catalogue
from bayesfh.reporting.edition import Edition, Presentation
from bayesfh.reporting.page import write_page
from bayesfh.reporting.places import Geographies, Places
from bayesfh.reporting.technical import Technical
from bayesfh.reporting.workbook import write_publication_workbook
from bayesfh.runtime.language import N_
from bayesfh.runtime.provenance import versions
from bayesfh.runtime.writing import PathLike, atomic_folder, local_path

FILES = ["report.html", "estimates.xlsx", "estimates.csv", "job.toml", "record.json"]
RECORD_FORMAT = 1
_SHAPES = "shapes.geojson"


def publish(content: AnalysisContent, folder: PathLike, presentation: Presentation) -> None:
    fits = {name: deferred.get() for name, deferred in content.fit_tables.items()}
    technical = Technical(fits, decisions=content.reasons)
    edition = presentation.edition(
        _geographies(content), technical, N_("The nation"), content.review
    )
    with atomic_folder(folder) as draft:
        write_page(edition, draft / "report.html")
        write_publication_workbook(edition, draft / "estimates.xlsx")
        write_csv(edition.frame(), draft / "estimates.csv", spreadsheet_safe=True)

        choices, files = _choices_and_files(edition, draft, local_path(folder))
        text = job_text(content.record, choices, files, local_path(folder))
        (draft / "job.toml").write_text(text, encoding="utf-8")
        record = json.dumps(_record(content, choices, files, draft), indent=2, ensure_ascii=False)
        (draft / "record.json").write_text(record + "\n", encoding="utf-8")
    edition.note_other_files(folder, FILES)


def _geographies(content: AnalysisContent) -> Geographies:
    places = {name: Places(table, name) for name, table in content.tables.items()}
    whole = places.pop(NATION, None)
    *regions, finest = places
    areas = Places(content.tables[finest], finest, regions=content.regions)
    return Geographies(areas, places[regions[0]] if regions else None, whole)


def _choices_and_files(
    edition: Edition, draft: Path, folder: Path
) -> tuple[dict[str, Any], dict[str, Input]]:
    """The arguments of `publish` that are plain values, and those that are files.

    Shapes that were in memory are written too, with no property but their key.
    """
    choices, files = edition.presentation.arguments(), {}
    if is_catalogue(choices["language"]):
        files["language"] = Input.of_file(choices.pop("language"))
    shapes, atlas = choices.pop("shapes", None), edition.cartography.atlas
    if isinstance(shapes, str | os.PathLike):
        files["shapes"] = Input.of_file(shapes)
    elif atlas is not None:
        labelled = zip(atlas.match.labels, atlas.match.polygons.as_geojson(), strict=True)
        features = [
            {"type": "Feature", "properties": {"area": str(label)}, "geometry": geometry}
            for label, geometry in labelled
        ]
        text = json.dumps(
            {"type": "FeatureCollection", "features": features}, default=plain
        ).encode()
        (draft / _SHAPES).write_bytes(text)
        location = os.path.abspath(folder / _SHAPES)
        files["shapes"] = Input(location, f"sha256:{hashlib.sha256(text).hexdigest()}")
        choices["key"] = "area"
        if "names" in choices:  # they may have come from those shapes
            named = (edition.geographies.regions, edition.geographies.areas)
            choices["names"] = {item.geography: item.names for item in named if item and item.names}
    return plain(choices), files


def _record(
    content: AnalysisContent, choices: dict[str, Any], files: dict[str, Input], draft: Path
) -> dict[str, Any]:
    """It names files without their folders, which could tell of the author's machine."""
    record = content.record
    inputs = {
        role: {"file": item.location and file_name(item.location), "fingerprint": item.fingerprint}
        | item.options
        | ({"read": item.reading} if item.reading else {})
        for role, item in (record.inputs | files).items()
    }
    return {
        "format": RECORD_FORMAT,
        "published": datetime.now(UTC).isoformat(timespec="seconds"),
        "inputs": inputs,
        "settings": {"estimate": record.settings, "publish": choices},
        "seed": record.settings["seed"],
        "decisions": content.reasons,
        "calls": content.code.splitlines(),
        "versions": {"estimate": record.versions, "publish": versions()},
        "outputs": {
            path.name: f"sha256:{file_fingerprint(path)}" for path in sorted(draft.iterdir())
        },
    }
