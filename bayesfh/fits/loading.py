"""Opening saved fits."""

from typing import Any

from bayesfh import transforms
from bayesfh.data.areas import prepare_areas
from bayesfh.data.options import AreaOptions, UnitOptions
from bayesfh.data.units import prepare_units
from bayesfh.errors import BayesFHError, collected_warnings
from bayesfh.fits import storage
from bayesfh.fits.area_eb import AreaEB
from bayesfh.fits.area_posterior import AreaPosterior
from bayesfh.fits.unit_eb import UnitEB
from bayesfh.fits.unit_posterior import UnitPosterior
from bayesfh.runtime.writing import PathLike

_KINDS: dict[str, Any] = {
    "AreaPosterior": (AreaPosterior, AreaOptions, prepare_areas),
    "AreaEB": (AreaEB, AreaOptions, prepare_areas),
    "UnitPosterior": (UnitPosterior, UnitOptions, prepare_units),
    "UnitEB": (UnitEB, UnitOptions, prepare_units),
}


def load(path: PathLike, *, transform: transforms.Transform | None = None) -> Any:
    """Open a fit written by `save`. It predicts exactly as it did, and no code in the file is ever run.

    A transformation of your own is code, so the file holds only its name: pass the object as `transform`.
    """
    stored = storage.read(path)
    try:
        kind, option_type, prepare = _KINDS[stored.header["kind"]]
        options = stored.header["options"]
        if stored.header["own_transform"]:
            if transform is None or transforms.get(transform).name != options["transform"]:
                raise BayesFHError(
                    f"This fit uses your own transformation {options['transform']!r}. Pass it as transform=."
                )
            options["transform"] = transform
        with collected_warnings():  # they are among the stored notes
            fit = kind._restore(
                prepare(stored.table, option_type(**options)), stored.header, storage.unflatten(stored.arrays)
            )
        fit.notes, fit._versions = tuple(stored.header["notes"]), stored.header["versions"]
    except (KeyError, TypeError) as error:
        raise BayesFHError(f"{path} lacks part of a saved fit ({error}). Fit and save again.") from error
    return fit
