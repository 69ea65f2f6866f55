"""Draw docs/figures/batters.png from the README's example."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]

names = {}
exec(
    re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[
        1
    ],
    names,
)
names["est"].plot().figure.savefig(
    ROOT / "docs" / "figures" / "batters.png", dpi=90, metadata={"Software": None}
)
