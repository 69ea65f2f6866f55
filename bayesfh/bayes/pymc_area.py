"""The Fay-Herriot model in PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfh.bayes import pymc_parts as parts
from bayesfh.bayes.area_problem import AreaProblem
from bayesfh.bayes.pymc_parts import data
from bayesfh.runtime.arrays import Shape
from bayesfh.transforms.normalised import Normaliser


def build(problem: AreaProblem) -> parts.Built:
    """With normal errors on the transformed scale the area effects are integrated out; otherwise θ is sampled."""
    sampling, x = problem.data.options.sampling, problem.x
    z, sampling_variance = problem.standardised(problem.reference)
    scatter, typical = np.var(z - x @ (z @ x) / len(z), ddof=x.shape[1]), np.median(sampling_variance)
    pilot = max(scatter - typical, 0.3 * typical)
    weights = 1 / (pilot + sampling_variance)
    root = np.linalg.inv(np.linalg.qr(x * np.sqrt(weights)[:, None], mode="r"))

    with pm.Model(coords={"coefficient": problem.design.names}) as model:
        shape, scales = parts.parameters(problem)
        normaliser, sigma = parts.symbolic_normaliser(problem), scales["sigma_u"]
        z, slopes, spread = normaliser.evaluate(shape)
        sampling_variance = data("variance", problem.variance) * pt.exp(2 * slopes)
        least_squares = data("projection", root @ (x @ root).T * weights) @ z
        sd = pt.sqrt((sigma**2 + data("typical_variance", typical)) / data("pilot_variance", pilot + typical))
        beta, _ = parts.coefficients(problem, least_squares, data("root", root), sd)
        synthetic, total = data("x", x) @ beta, sigma**2 + sampling_variance
        if sampling == "transformed":
            pm.Potential("likelihood", pm.logp(pm.Normal.dist(synthetic, pt.sqrt(total)), z).sum())
        else:
            # θ is its delta-method conditional mean plus whitened noise, so no σ_u or sample size makes a funnel.
            sd = sigma * pt.sqrt(sampling_variance / total)
            noise = pm.Flat("theta_whitened", shape=len(x))
            theta = pm.Deterministic("theta_normalised", synthetic + sigma**2 / total * (z - synthetic) + sd * noise)
            pm.Potential("effects", (pm.logp(pm.Normal.dist(synthetic, sigma), theta) + pt.log(sd)).sum())
            _observe(problem, _kappa(problem, normaliser, normaliser.centre(shape) + spread * theta, shape))
        parts.finish(problem, normaliser, shape, scales, beta)
    return parts.Built(model, parts.key(problem, "area", sampling, 0 if sampling == "transformed" else len(x)))


def _kappa(problem: AreaProblem, normaliser: Normaliser, w: Any, shape: Shape) -> Any:
    """κ with the link's rule for the tails, kept just inside the range so that the gradient is finite."""
    link, numeric = normaliser.link, problem.link
    if numeric.tails == "fold" and numeric.family._tails == "fold":
        return link.kappa(w, shape)
    y = numeric.family.domain
    sample = (problem.data.y + numeric.shift).astype(float)
    for side, extreme in enumerate((sample.min(), sample.max())):
        corners = [{name: np.array(ends[corner]) for name, ends in problem.bounds.items()} for corner in (0, 1)]
        if any(np.isfinite(numeric.range(corner)[side]) for corner in corners):
            edge = y[side] + 1e-6 * (extreme - y[side]) if np.isfinite(y[side]) else (2 * side - 1) * numeric.ceiling
            end = link.forward(data(f"edge_{side}", edge - numeric.shift), shape)
            w = (pt.minimum if side else pt.maximum)(w, 2 * end - w if numeric.tails == "fold" else end)
    return link.kappa(w, shape)


def _observe(problem: AreaProblem, mean: Any) -> None:
    direct, n = problem.data.direct[problem.data.sample], problem.data.n[problem.data.sample]
    if problem.data.options.sampling == "original":
        terms = pm.logp(pm.Normal.dist(mean, data("se", np.sqrt(problem.variance))), data("direct", direct))
    else:
        share = pt.clip(mean, 1e-300, 1 - 1e-16)
        terms = data("successes", direct * n) * pt.log(share) + data("failures", n - direct * n) * pt.log1p(-share)
    pm.Potential("likelihood", terms.sum())
