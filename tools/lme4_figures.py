"""Store lme4's figures for the tests' counts and nc_sids. It needs r-cran-lme4 and ../shared."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.counts import clusters, disease  # noqa: E402

sids = pd.read_csv(ROOT.parent / "shared/populations/nc_sids.csv.gz").query("time == 1974")
tables = {"disease": disease(), "sids": sids, "clusters": clusters(sigma_v=0.5)[0]}
with tempfile.TemporaryDirectory() as folder:
    for name, table in tables.items():
        table.to_csv(Path(folder, f"{name}.csv"), index=False)
    script, figures = ROOT / "tools/lme4_figures.R", ROOT / "tests/fixtures/r-lme4.csv"
    subprocess.run(["Rscript", script, folder, figures], check=True)
