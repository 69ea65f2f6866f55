"""Opening saved fits."""

from collections.abc import Callable
from functools import partial
from typing import Any

from bayesfh.data.options import AreaOptions, UnitOptions
from bayesfh.diagnostics.diagnosis import Check
from bayesfh.errors import BayesFHError, collected_warnings
from bayesfh.model.effects.total import Effects
from bayesfh.model.specification import Specification, specify_areas
from bayesfh.model.unit_parts import specify_units
from bayesfh.results.area_eb import AreaEB, restore_area_eb
from bayesfh.results.area_posterior import AreaPosterior
from bayesfh.results.extended_eb import restore_extended_eb
from bayesfh.results.fit import Record
from bayesfh.results.posterior import restore_sample
from bayesfh.results.twofold_eb import TwofoldEB
from bayesfh.results.unit_eb import UnitEB, restore_unit_eb
from bayesfh.results.unit_posterior import UnitPosterior
from bayesfh.runtime.writing import PathLike
from bayesfh.storage.migrations import migrate_header, migrate_values
from bayesfh.storage.parts import stored_context, stored_effects, stored_options
from bayesfh.storage.saved_fit import SavedFit
from bayesfh.transforms import Transform

type AnyFit = AreaPosterior | AreaEB | UnitPosterior | UnitEB

_AREA_KINDS = ("AreaPosterior", "AreaEB", "ExtendedEB")
_RESTORERS: dict[str, Callable[[Any, SavedFit, Record], AnyFit]] = {
    "AreaPosterior": lambda spec, saved, record: AreaPosterior(restore_sample(spec, saved), record),
    "UnitPosterior": lambda spec, saved, record: UnitPosterior(restore_sample(spec, saved), record),
    "AreaEB": restore_area_eb,
    "ExtendedEB": restore_extended_eb,
    "UnitEB": restore_unit_eb,
    "TwofoldEB": partial(restore_unit_eb, kind=TwofoldEB),
}


def restored_fit(
    path: PathLike, saved: SavedFit, transform: Transform | None, effects: Effects | None
) -> AnyFit:
    saved = migrate_header(saved)
    try:
        with collected_warnings():  # they are among the stored notes
            spec = _specification(saved, transform, effects)
            header = saved.header
            checks = header["checks"] and tuple(Check(**check) for check in header["checks"])
            record = Record(
                tuple(header["notes"]), header["versions"], checks, tuple(header["doubts"])
            )
            restore = _RESTORERS[saved.header["kind"]]
            return restore(spec, migrate_values(saved, spec.data), record)
    except (KeyError, TypeError) as error:
        raise BayesFHError(
            f"{path} lacks part of a saved fit ({error}). Fit and save again."
        ) from error


def _specification(
    saved: SavedFit, transform: Transform | None, effects: Effects | None
) -> Specification:
    options = stored_options(saved.header, transform)
    effects = stored_effects(saved.header, effects)
    if saved.header["kind"] in _AREA_KINDS:
        saved.table.attrs |= saved.header["direct"]
        return specify_areas(saved.table, AreaOptions(**options), effects)
    return specify_units(
        saved.table, UnitOptions(**options), effects, lambda *_: stored_context(saved.header)
    )
