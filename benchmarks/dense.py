"""The spatial Fay-Herriot model in dense NumPy, as its papers write it, as a baseline for speed.

Pratesi and Salvati (2008) have the REML fit, and Singh, Shukla and Kundu (2005) the MSE.
"""

from itertools import product

import numpy as np


class DenseSAR:
    """The matrices at one value of A and ρ. W has rows that sum to 1, and D is a vector."""

    def __init__(self, variance, rho, x, sampling_variances, w):
        lag = np.eye(len(w)) - rho * w
        self.variance = variance
        self.c_inverse = np.linalg.inv(lag.T @ lag)
        self.w_squared = w.T @ w
        self.c_slope = 2 * rho * self.w_squared - w - w.T
        self.sandwich = self.c_inverse @ self.c_slope @ self.c_inverse
        self.slopes = [self.c_inverse, -variance * self.sandwich]  # of V, by A and by ρ
        self.g = variance * self.c_inverse
        self.v_inverse = np.linalg.inv(self.g + np.diag(sampling_variances))
        weighted = self.v_inverse @ x
        self.beta_covariance = np.linalg.inv(x.T @ weighted)
        self.projection = self.v_inverse - weighted @ self.beta_covariance @ weighted.T
        products = [self.projection @ slope for slope in self.slopes]
        self.traces = np.array([np.trace(item) for item in products])
        self.information = np.array([[np.sum(a * b.T) / 2 for b in products] for a in products])

    def score(self, y):
        residuals = self.projection @ y
        return (
            np.array([residuals @ slope @ residuals for slope in self.slopes]) - self.traces
        ) / 2


def spatial_reml(y, x, sampling_variances, w):
    """By Fisher scoring. Returns the EBLUPs and their MSEs."""
    parameters = np.array([np.median(sampling_variances), 0.5])
    for _ in range(100):
        fit = DenseSAR(*parameters, x, sampling_variances, w)
        step = np.linalg.solve(fit.information, fit.score(y))
        if np.abs(step / parameters).max() < 1e-4:  # as in R's sae
            break
        while parameters[0] + step[0] <= 0 or abs(parameters[1] + step[1]) >= 0.99:
            step /= 2
        parameters += step

    d = sampling_variances
    eblup = y - d * (fit.projection @ y)
    g1 = d - d**2 * np.diag(fit.v_inverse)
    left_over = d[:, None] * (fit.v_inverse @ x)
    g2 = np.sum(left_over @ fit.beta_covariance * left_over, axis=1)
    covariance = np.linalg.inv(fit.information)
    moved = [fit.v_inverse @ slope for slope in fit.slopes]
    weighted = [item @ fit.v_inverse for item in moved]
    pairs = product(range(2), repeat=2)
    g3 = d**2 * sum(covariance[k, j] * np.sum(weighted[k] * moved[j], axis=1) for k, j in pairs)
    by_rho_twice = fit.sandwich @ fit.c_slope - fit.c_inverse @ fit.w_squared
    by_rho_twice = 2 * fit.variance * by_rho_twice @ fit.c_inverse
    bend = covariance[1, 1] * by_rho_twice - 2 * covariance[0, 1] * fit.sandwich
    g4 = d**2 * np.sum(fit.v_inverse @ bend * fit.v_inverse, axis=1) / 2
    return eblup, g1 + g2 + 2 * g3 - g4
