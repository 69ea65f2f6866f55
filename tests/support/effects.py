"""Effects as a user would write them, through the public interface alone."""

from typing import ClassVar

import numpy as np
import pymc as pm

import bayesfh as bf


class StudentT(bf.Effect):
    name = "Student-t"
    independent = True

    def __init__(self, nu=4):
        self.nu = nu
        self.finite_moments = nu

    def log_density(self, effects, areas, sigma_u):
        return pm.logp(pm.StudentT.dist(nu=self.nu, sigma=sigma_u), effects)

    def draw(self, rng, areas, known, sigma_u):
        return sigma_u * rng.standard_t(self.nu, (len(known), len(areas)))


class Normal(bf.Effect):
    """The library's own distribution, which it does not recognise and so treats as any other."""

    name = "normal again"
    independent = True
    finite_moments = np.inf

    def log_density(self, effects, areas, sigma_u):
        return pm.logp(pm.Normal.dist(0, sigma_u), effects)

    def draw(self, rng, areas, known, sigma_u):
        return sigma_u * rng.standard_normal((len(known), len(areas)))


class Chain(bf.Effect):
    """Areas numbered along a line, whose correlation is rho to the power of their distance."""

    name = "chain"
    symbol = "v"
    scales = ("sigma_v",)
    parameters: ClassVar = {"rho": (0.2, 0.9)}
    finite_moments = np.inf

    def log_density(self, effects, areas, sigma_v, rho):
        link = rho ** np.diff(areas)
        steps = pm.Normal.dist(link * effects[:-1], sigma_v * pm.math.sqrt(1 - link**2))
        return pm.logp(pm.Normal.dist(0, sigma_v), effects[0]) + pm.logp(steps, effects[1:]).sum()

    def draw(self, rng, areas, known, sigma_v, rho):
        places = np.r_[known.columns, areas].astype(float)
        root = np.linalg.cholesky(rho[:, :, None] ** np.abs(places[:, None] - places))
        count = known.shape[1]
        old = np.linalg.solve(root[:, :count, :count], known.to_numpy()[:, :, None])
        new = sigma_v[:, :, None] * rng.standard_normal((len(known), len(areas), 1))
        return (root[:, count:] @ np.concatenate([old, new], axis=1))[:, :, 0]
