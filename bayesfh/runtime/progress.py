"""Progress bars for terminals and notebooks."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any


def progress_bar(total: int | None, description: str, show: bool | None) -> Any:
    """Return a tqdm bar on standard error.

    With `show=None` it appears only in a terminal or a notebook, and only once the work has taken a
    second.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "IProgress not found"
        )  # a notebook then gets the text bar
        from tqdm.auto import tqdm

    shown = _is_watched() if show is None else show
    delay = 0 if show else 1
    return tqdm(total=total, desc=description, disable=not shown, delay=delay, leave=False)


def _is_watched() -> bool:
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    in_terminal = sys.stderr is not None and sys.stderr.isatty()
    return in_notebook or in_terminal


def tracked[T](steps: Iterable[T], description: str, show: bool | None) -> Iterator[T]:
    """Yield the steps of a loop under a progress bar."""
    steps = list(steps)
    with progress_bar(len(steps), description, show) as bar:
        for step in steps:
            yield step
            bar.update()
