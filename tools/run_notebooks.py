"""Run the notebooks (all, or those named) and store their outputs, without bars or paths."""

import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

WARNING = re.compile(r"^\S+:\d+: (\w*Warning: .*)\n(  .*\n)?", re.MULTILINE)

for path in (
    map(Path, sys.argv[1:])
    if sys.argv[1:]
    else sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
):
    notebook, start = nbformat.read(path, 4), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        options = {"record_timing": False, "store_widget_state": False, "coalesce_streams": True}
        NotebookClient(
            notebook, timeout=900, resources={"metadata": {"path": folder}}, **options
        ).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [
                out
                for out in cell.outputs
                if not any("widget" in kind for kind in out.get("data", {}))
            ]
            for out in cell.outputs:
                if out.get("name") == "stderr":
                    out["text"] = WARNING.sub(r"\1\n", out["text"])
    nbformat.write(notebook, path)
    print(f"{path.name}: {time.perf_counter() - start:.0f} s")
