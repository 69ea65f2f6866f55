"""A posterior's parameters on the scales that users see."""

import numpy as np
import pandas as pd

from bayesfh.choices import Scale, values_of
from bayesfh.engines.convergence import chain_statistics
from bayesfh.engines.sample import PosteriorSample
from bayesfh.errors import check_choice
from bayesfh.runtime.arrays import Array, as_columns
from bayesfh.runtime.moments import RunningMean
from bayesfh.transforms.link import Link


def textbook_unit(sample: PosteriorSample) -> Array:
    """For each draw, the size of the normalised scale's unit on the textbook scale."""
    slope, _ = sample.model.data.link.textbook(sample.draws.shape)
    return sample.draws.spread * slope


def parameters_on(sample: PosteriorSample, scale: Scale) -> dict[str, Array]:
    """Draws by name. "beta" has one column for each coefficient.

    The outcome's scale is the transformed one over the geometric mean of h′. With a random λ the
    transformed scale's unit changes by orders of magnitude, which would hide what the data say.
    """
    model, draws = sample.model, sample.draws
    design = model.data.design
    if scale == "transformed":
        centre, spread = draws.centre[:, None], draws.spread[:, None]
        beta = model.textbook_coefficients(draws.beta, centre, spread, as_columns(draws.shape))
        unit = textbook_unit(sample)
    else:
        unit = model.normaliser.size
        beta = design.coefficients(design.with_constant(unit * draws.beta, model.normaliser.middle))
    scales = {name: values * unit for name, values in draws.scales.items()}
    return {"beta": beta, **scales, **draws.unitless, **draws.shape}


def parameter_table(sample: PosteriorSample, scale: Scale) -> pd.DataFrame:
    """One row for each coefficient and parameter, and for each scalar that a user added."""
    draws = sample.draws
    parameters = parameters_on(sample, scale)
    beta = parameters.pop("beta")
    parameters |= {name: values for name, values in draws.added.items() if values.ndim == 1}
    values = np.column_stack([beta, *parameters.values()])

    running = RunningMean(draws.batch)
    running.add(values)
    lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
    columns = {
        "mean": running.mean,
        "sd": np.sqrt(running.variance),
        "lower": lower,
        "upper": upper,
        "mcse": running.mcse,
    }
    if not draws.are_independent:
        columns["r_hat"], columns["ess"] = chain_statistics(values, draws)
    names = [*sample.model.data.design.names, *parameters]
    return pd.DataFrame(columns, pd.Index(names, name="parameter"))


_MEANINGS = {
    "transformed": "on the transformed scale, h(y)",
    "outcome": "in the outcome's own units, as they act on a typical value",
}


def scale_facts(link: Link, scale: Scale) -> dict[str, str]:
    """A summary's line on its table's scale. Under the identity the two are one."""
    check_choice("scale", scale, values_of(Scale))
    if link.is_linear:
        return {}
    other = "outcome" if scale == "transformed" else "transformed"
    offer = f'summary(scale="{other}") has them {_MEANINGS[other]}'
    return {"Coefficients": f"{_MEANINGS[scale]}; {offer}"}
