"""The adaptive nested-error model under Box-Cox, with a random λ. Areas count from 0.

    z = x'β + c'δ + u + b·s + σ_e exp(η) (a + ε),   η = 1.5 tanh((t + x'γ + c'κ)/1.5)

Each part is one block, and can be left out. y is divided by its geometric mean, so the Jacobian is
1. The first column of x is the constant, and the others are orthogonal with mean square 1.
`context` has a standardised row for each area. `pilot` holds a rough x'β, centred within areas, of
an outcome with variance 1, and `residual_sd` is what that leaves.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import boxcox

import bayesfh as bf  # only for the example data


def rayleigh(name, width, upper=4):
    return pm.Truncated(name, pm.Weibull.dist(2, np.sqrt(2) * width), upper=upper * width)


def half_normal(name, width):
    return pm.TruncatedNormal(name, 0, width, lower=0, upper=4 * width)


def normals(name, scale, size):
    return pm.Deterministic(name, scale * pm.Normal(f"{name}_standard", shape=size))


def build(y, x, area, context, pilot, residual_sd):
    y = y / np.exp(np.log(y).mean())
    s = min(boxcox(y, lam).std() for lam in np.linspace(0, 2, 11))
    areas, columns = context.shape
    with pm.Model() as model:
        lam = pm.Uniform("lam", 0, 2)
        beta = pm.Flat("beta", shape=x.shape[1])
        sigma_e = pm.Uniform("sigma_e", 0, 3 * s)
        pm.Potential("log_uniform", -pt.log(sigma_e))
        theta = x @ beta + normals("u", rayleigh("sigma_u", s, upper=3), areas)[area]

        # Context
        delta = normals("context", rayleigh("sigma_context", 0.2 * residual_sd * s), columns)
        theta += (context @ delta)[area]

        # Slopes
        theta += normals("slope", rayleigh("sigma_slope", 0.25), areas)[area] * pilot * s

        # Spread
        of_area = normals("spread", rayleigh("sigma_spread", 0.25), areas)
        of_area += context @ normals("kappa", half_normal("sigma_spread_context", 0.08), columns)
        gamma = normals("gamma", half_normal("sigma_spread_x", 0.15), x.shape[1] - 1)
        scale = sigma_e * pt.exp(1.5 * pt.tanh((of_area[area] + x[:, 1:] @ gamma) / 1.5))
        shift = normals("shift", rayleigh("sigma_shift", 0.2), areas)
        error = ((y**lam - 1) / lam - theta) / scale - shift[area]

        # Errors: Johnson's S_U, as a map to a standard normal and that map's slope
        g = pm.TruncatedNormal("error_skew", 0, 0.3, lower=-1.5, upper=1.5)
        k = pm.TruncatedNormal("error_tail", 0, 0.5, lower=0.02, upper=2)
        tau = pt.sqrt(g**2 + k**2)
        normal = (pt.arcsinh((tau**2 * error + g) / k) - pt.arcsinh(g / k)) / tau
        slope = 1 / pt.sqrt(1 + 2 * g * error + tau**2 * error**2)
        pm.Potential("z", pm.logp(pm.Normal.dist(), normal) + pt.log(slope / scale))
    return model


def standardised(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


if __name__ == "__main__":
    crops, means = bf.datasets.load("crops"), bf.datasets.load("crop_means")
    corn, county = crops["corn"].to_numpy(), crops["county"].to_numpy() - 1
    pixels = standardised(crops["corn_pixels"].to_numpy())
    context = standardised(np.c_[means["corn_pixels"], np.log(means["segments"])])
    correlation = np.corrcoef(pixels, corn)[0, 1]
    pilot = correlation * (pixels - (np.bincount(county, pixels) / np.bincount(county))[county])
    design = np.c_[np.ones(len(corn)), pixels]
    with build(corn, design, county, context, pilot, np.sqrt(1 - correlation**2)):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["lam", "beta", "sigma_u", "sigma_e"]))
