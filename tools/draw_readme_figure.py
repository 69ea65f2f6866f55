"""Draw docs/figures/communes.png from the README's example."""

import contextlib
import re
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

readme = (ROOT / "README.md").read_text(encoding="utf-8")
example = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
names = {}
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    exec(example, names)
figure = names["analysis"]["commune"].plot().figure
figure.savefig(ROOT / "docs" / "figures" / "communes.png", dpi=90, metadata={"Software": None})
