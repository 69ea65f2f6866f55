"""Writing the job file that repeats a publication."""

import os
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from bayesfh.analysis.record import CODE, Input, JobRecord
from bayesfh.data.files.locations import is_url
from bayesfh.errors import warn

JOB_FORMAT = 1


def job_text(
    record: JobRecord, choices: dict[str, Any], files: dict[str, Input], folder: Path
) -> str:
    """Its paths start from the `folder` that it will be in."""
    import tomli_w

    sections: dict[str, Any] = {"format": JOB_FORMAT}
    comments = [
        "Repeat this publication with: bayesfh run job.toml",
        "Paths start from this folder.",
    ]
    for role, item in record.inputs.items():
        file = f"../{role}.parquet" if item.location is None else _seen_from(folder, item.location)
        sections[role] = {"file": file, **item.options} | (
            {"read": item.reading} if item.reading else {}
        )
        if item.location is None:
            comments.append(
                f"[{role}] was a table in memory. Save it, and give its path as `file`."
            )
    locations = {name: _seen_from(folder, str(item.location)) for name, item in files.items()}
    sections |= {
        "estimate": record.settings,
        "publish": {"folder": "repeated", **locations, **choices},
    }

    text = tomli_w.dumps(sections)
    if CODE in text:
        comments.append(f"A job file cannot hold {CODE}. Replace it, or repeat the job in Python.")
        warn("The job file cannot hold your own functions or objects, so it will not run as it is.")
    return "".join(f"# {comment}\n" for comment in comments) + "\n" + text


def _seen_from(folder: Path, location: str) -> str:
    """A URL loses any password and query, which may be secrets."""
    if is_url(location):
        parts = urlsplit(location)
        has_password = parts.password is not None
        host = parts.netloc.rpartition("@")[2] if has_password else parts.netloc
        return location.partition("?")[0].replace(parts.netloc, host, 1)
    try:
        return Path(os.path.relpath(os.path.realpath(location), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return location
