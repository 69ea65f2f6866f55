"""How often a ranking picks the truly better model: `python -m benchmarks.rankings KIND`.

"levels" has `bf.validate` rank an area-level and a unit-level model. "transforms" has
`bf.compare_transforms` rank three families at area level. Both take two-stage samples of the real
populations in ../shared. The truly better model has the smaller squared error in that sample.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations, product

import numpy as np
import pandas as pd

import bayesfh as bf
from benchmarks.designs import jobs, populations, print_table

SAMPLES = 10
FAMILIES = ("identity", "log", "box-cox")


class Sample:
    def __init__(self, name, seed):
        warnings.simplefilter("ignore")
        self.population, self.formula = population, formula = populations("amounts")[name]
        self.size = "persons" if "persons" in population else None
        rows = jobs()["survey_of"](population, np.random.default_rng(seed))
        design = {"weights": "weight", "strata": "stratum", "clusters": "cluster"}
        self.survey = bf.Survey(rows, size=self.size, **design)
        self.line = population["y"].quantile(0.3) + 1e-6
        columns = jobs()["short_design"](population, {"formula": formula})
        self.area_means = columns.groupby(population["area"]).mean()

    def squared_error(self, estimates, indicator, name="mean"):
        y, areas = self.population["y"], self.population["area"]
        people = self.population[self.size] if self.size else y * 0 + 1
        values = y if indicator == "mean" else y < self.line
        truth = (values * people).groupby(areas).sum() / people.groupby(areas).sum()
        rows = estimates.to_frame()
        found = rows[rows["indicator"] == name].set_index("area")["estimate"]
        return np.mean((found - truth) ** 2)

    def area_model(self, indicator, **options):
        table = bf.direct(
            self.survey,
            "y",
            area="area",
            indicators=indicator,
            threshold=None if indicator == "mean" else self.line,
            covariates=self.area_means.reset_index(),
        )
        precision = {"variance": "variance", "n": "n", "df": "df"}
        covariates = list(self.area_means)
        return bf.FayHerriot(
            "direct ~ 1", table, area="area", covariates=covariates, **precision, **options
        )

    def unit_model(self):
        return bf.NestedError(
            self.formula,
            self.survey,
            area="area",
            subarea="subarea" if "subarea" in self.population else None,
            transform="box-cox",
            adaptive=True,
            census=bf.Census(self.population.drop(columns="y"), size=self.size),
        )


def pair(name, what, scores, se, errors):
    """Of two models; lower scores are better."""
    picked = int(np.argmin(scores))
    return {
        "comparison": what,
        "population": name,
        "right": 100.0 * (errors[picked] == min(errors)),
        "is clear": abs(scores[0] - scores[1]) > 2 * se,
        "differs": max(errors) / min(errors) > 1.1**2,
        "picked": 100 * np.sqrt(errors[picked] / min(errors)),
        "always first": 100 * np.sqrt(errors[0] / min(errors)),
        "always second": 100 * np.sqrt(errors[1] / min(errors)),
    }


def levels(name, seed):
    sample = Sample(name, seed)
    of_areas = {
        "mean": sample.area_model("mean", transform="box-cox"),
        "head_count": sample.area_model("head_count", transform="bounded-box-cox"),
    }
    of_units, wanted = sample.unit_model(), {"indicators": list(of_areas), "threshold": sample.line}
    ranking = bf.validate({"unit": of_units, **of_areas}, seed=seed, **wanted)
    estimates = of_units.fit(engine="fast", seed=seed).predict(draws=400, workers=1, **wanted)
    rows = []
    for indicator, model in of_areas.items():
        errors = (
            sample.squared_error(estimates, indicator, indicator),
            sample.squared_error(model.fit(engine="fast", seed=seed).predict(), indicator),
        )
        ranked = ranking.loc[indicator].loc[["unit", indicator]]
        scores, se = ranked["score"].tolist(), ranked["difference_se"].max()
        rows.append(pair(name, f"{indicator}: unit or area level", scores, se, errors))
    return rows


def transforms(name, seed):
    sample = Sample(name, seed)
    fits = {
        family: sample.area_model("mean", transform=family, sampling="gamma").fit(
            engine="fast", seed=seed, draws=2000
        )
        for family in FAMILIES
    }
    errors = {family: sample.squared_error(fit.predict(), "mean") for family, fit in fits.items()}
    rows = []
    for two in map(list, combinations(FAMILIES, 2)):
        ranked = bf.compare_transforms({family: fits[family] for family in two}, refits=0).loc[two]
        scores, se = (-ranked["elpd"]).tolist(), ranked["difference_se"].max()
        rows.append(pair(name, " or ".join(two), scores, se, [errors[family] for family in two]))
    return rows


def main(kind):
    cases = product(populations("amounts"), range(SAMPLES))
    one_sample = {"levels": levels, "transforms": transforms}[kind]
    with ProcessPoolExecutor() as pool:
        rows = [row for some in pool.map(one_sample, *zip(*cases, strict=True)) for row in some]
    table = pd.DataFrame(rows)
    for marked in ("is clear", "differs"):
        table[f"right if it {marked}"] = table["right"].where(table[marked])
        table[marked] *= 100.0
    print_table(table.groupby(["comparison", "population"]).mean())
    print_table(table.drop(columns="population").groupby("comparison").mean())


if __name__ == "__main__":
    main(*sys.argv[1:])
