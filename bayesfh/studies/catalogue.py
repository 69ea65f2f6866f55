"""The built-in studies, and the figures that the papers print for them."""

from importlib.resources import files

import pandas as pd

from bayesfh.errors import check_choice
from bayesfh.studies import adaptive_study, area_studies, lam_studies, unit_studies
from bayesfh.studies.results import Results
from bayesfh.studies.study import Study

_STUDIES = {
    "pfuderer": area_studies.pfuderer,
    "hirose": area_studies.hirose,
    "hirose-zeros": area_studies.hirose_zeros,
    "li": unit_studies.li,
    "rojas-perilla": unit_studies.rojas_perilla,
    "rojas-perilla-mse": unit_studies.rojas_perilla_mse,
    "rojas-perilla-lam": unit_studies.rojas_perilla_lam,
    "schools": unit_studies.schools,
    "lam-area": lam_studies.lam_area,
    "lam-gamma": lam_studies.lam_gamma,
    "lam-unit": lam_studies.lam_unit,
    "adaptive": adaptive_study.adaptive,
}


def names() -> list[str]:
    """Return the names of the built-in studies."""
    return list(_STUDIES)


def builtin(name: str) -> Study:
    """Return a built-in study, ready to run or to take scenarios and estimators from.

    Parameters
    ----------
    name : str
        An unknown one is answered with the list.

    Returns
    -------
    Study
        With its scenarios, its estimators and its usual number of replicates.

    Examples
    --------
    >>> bf.studies.builtin("pfuderer")
    <study 'pfuderer': 1 scenario × 6 estimators>
    """
    check_choice("study", name, _STUDIES)
    return _STUDIES[name]()


def against_printed(results: Results) -> pd.DataFrame:
    """The figures that a paper prints for this study, beside the reproduced ones."""
    with (files(__package__) / "printed.csv").open("rb") as file:
        printed = pd.read_csv(file, comment="#")
    printed = printed[printed["study"] == results.name].drop(columns="study")
    keys = ["scenario", "estimator", "indicator"]
    tables = {name: results.overall(name).set_index(keys) for name in set(printed["summary"])}
    rows = []
    for row in printed.to_dict("records"):
        table = tables[row["summary"]]
        key = tuple(row[name] for name in keys)
        if key in table.index:
            ours = table.loc[key]
            measure = row["measure"]
            rows.append(row | {"reproduced": ours[measure], "mcse": ours[f"{measure}_mcse"]})
    return pd.DataFrame(rows, columns=[*printed.columns, "reproduced", "mcse"])
