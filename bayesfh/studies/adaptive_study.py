"""What the adaptive model costs where the plain one is right, and gains under heavy tails."""

from functools import partial

import numpy as np
import pandas as pd

from bayesfh import transforms
from bayesfh.studies.estimators import Posterior
from bayesfh.studies.scenarios import Case, true_indicators
from bayesfh.studies.study import Study
from bayesfh.studies.unit_studies import income_scenarios


def _plain(rng: np.random.Generator, lam: float) -> Case:
    """Forty areas of 150 units, of which 0 to 24 are sampled."""
    area = np.repeat(np.arange(40), 150)
    x = rng.uniform(-0.3, 0.3, 40)[area] + rng.uniform(-1, 1, len(area))
    z = 2 + 0.7 * x + rng.normal(0, 0.2, 40)[area] + rng.normal(0, 0.45, len(area))
    y = transforms.get("box-cox").inverse(z, lam)
    population = pd.DataFrame({"area": area, "x": x, "y": y})
    threshold = 0.7 * float(np.median(y))
    indicators = ["mean", "median", "head_count", "gini"]
    truth = true_indicators(population, "y", "area", indicators, threshold)
    sample = population[np.arange(len(area)) % 150 < np.linspace(0, 24, 40).round()[area]]
    return Case(sample, truth, population.drop(columns="y"), threshold)


def adaptive() -> Study:
    """The two Box-Cox posteriors, under the plain model and Rojas-Perilla et al.'s heavy tails."""
    scenarios = {f"plain, lam={lam:g}": partial(_plain, lam=lam) for lam in (0.0, 0.5)}
    scenarios |= {name: income_scenarios()[name] for name in ("GB2", "Pareto")}
    posterior = partial(Posterior, "y ~ x", area="area", transform="box-cox")
    estimators = {
        "plain": posterior(fit={"draws": 800}),
        "adaptive": posterior(adaptive=True, fit={"draws": 200}),
    }
    return Study("adaptive", scenarios, estimators, replicates=40)
