"""Record what a release promises, in the folder that tests/release reads.

    PYTHONPATH=CHECKOUT python tools/pin_release.py CHECKOUT COMMIT

CHECKOUT holds the released commit, so that its code writes every file.
"""

import json
import re
import sys
import warnings
from pathlib import Path

import numpy as np

import bayesfh as bf

TESTS = Path(__file__).parents[1] / "tests"
sys.path.insert(0, str(TESTS))

from release import cases, cases_0_2, interface  # noqa: E402

checkout = Path(sys.argv[1]).resolve()
target = TESTS / "release" / sys.argv[2]
if not Path(bf.__file__).is_relative_to(checkout):
    sys.exit(f"bayesfh is not imported from {checkout}. Set PYTHONPATH.")
warnings.simplefilter("ignore", bf.BayesFHWarning)
for folder in ("examples", "fits", "results"):
    (target / folder).mkdir(parents=True)

promised = {
    "python": interface.python_interface(),
    "flags": interface.command_line(),
    "names": interface.catalogue(),
}
for part, entries in promised.items():
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items()]
    (target / f"{part}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

for page in [checkout / "README.md", *checkout.glob("docs/**/*.md")]:
    if code := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        (target / "examples" / f"page-{page.stem}.txt").write_text(
            "\n".join(code), encoding="utf-8"
        )
for notebook in checkout.glob("notebooks/*.ipynb"):
    cells = json.loads(notebook.read_bytes())["cells"]
    code = ["".join(cell["source"]) + "\n" for cell in cells if cell["cell_type"] == "code"]
    (target / "examples" / f"notebook-{notebook.stem}.txt").write_text(
        "\n".join(code), encoding="utf-8"
    )


def record(name, tables):
    file = re.sub(r"\W+", "-", name)
    np.savez_compressed(target / "results" / f"{file}.npz", **cases.as_arrays(tables))


for name, case in (cases.CASES | cases_0_2.CASES).items():
    record(name, case())
for name, (make, _, options) in (cases.SAVED | cases_0_2.SAVED).items():
    fit = make()
    fit.save(target / "fits" / f"{name}.nc")
    record(f"saved {name}", cases.whole_fit(fit, **options))
for path in sorted(target.parent.glob("*/fits/*.nc")):
    if not path.is_relative_to(target):  # what this release makes of an earlier one's file
        _, own_code, options = (cases.SAVED | cases_0_2.SAVED)[path.stem]
        fit = bf.load(path, **own_code)
        record(f"saved {path.stem} of {path.parts[-3]}", cases.whole_fit(fit, **options))
for name, make in cases.STUDIES.items():
    results = make().run(5, out=target / "studies" / name, workers=1)
    record(f"study {name}", {"overall": results.overall()})
