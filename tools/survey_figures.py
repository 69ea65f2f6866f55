"""Store the figures of R's survey package for the tests' sample. It needs r-cran-survey."""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.designs import SAMPLE  # noqa: E402

with tempfile.NamedTemporaryFile(suffix=".csv") as table:
    SAMPLE.to_csv(table.name, index=False)
    script, figures = ROOT / "tools/survey_figures.R", ROOT / "tests/fixtures/r-survey.csv"
    subprocess.run(["Rscript", script, table.name, figures], check=True)
