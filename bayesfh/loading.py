"""Opening whatever was saved."""

from typing import Any

from bayesfh.analysis.content import AnalysisContent
from bayesfh.analysis.result import Analysis
from bayesfh.errors import BayesFHError, collected_warnings
from bayesfh.estimates import saving
from bayesfh.estimates.estimates import Estimates
from bayesfh.model.effects.total import Effects
from bayesfh.results import predictor
from bayesfh.results.loading import restored_fit
from bayesfh.runtime.writing import PathLike
from bayesfh.storage import container, records
from bayesfh.storage.saved_fit import SavedFit
from bayesfh.transforms import Transform


def load(
    path: PathLike, *, transform: Transform | None = None, effects: Effects | None = None
) -> Any:
    """Open a file written by `save`. It gives the same figures, and no code in it is ever run.

    Parameters
    ----------
    path : path or URL
    transform, effects : optional
        A transformation or an effect of your own is code, so a fit's file holds only its name and
        an effect's settings. Pass them as you did to the model.

    Returns
    -------
    A fit, UnitPredictor, Estimates or Analysis
        Whichever was saved. A `UnitPredictor` is a unit-level posterior without its microdata.

    Examples
    --------
    >>> fit = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd").fit_eb()
    >>> fit.save("fit.nc")
    >>> bf.load("fit.nc").params.equals(fit.params)
    True
    """
    contents = container.read(path)
    if contents.kind == container.FIT:
        with container.refusing_damage(path):
            saved = SavedFit.of(contents)
        return restored_fit(path, saved, transform, effects)
    if contents.kind == container.PREDICTOR:
        with container.refusing_damage(path):
            state = records.content_of(contents, predictor.RECORDS)
        with collected_warnings():  # they are among the stored notes
            return predictor.UnitPredictor(state, transform, effects)

    if transform is not None or effects is not None:
        raise BayesFHError(
            "This file holds results, and no fit. Leave transform= and effects= out."
        )
    with container.refusing_damage(path):
        if contents.kind == container.ESTIMATES:
            return Estimates(saving.load(contents))
        return Analysis(AnalysisContent.of(contents), {})
