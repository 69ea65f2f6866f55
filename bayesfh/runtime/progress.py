"""Progress bars for terminals and notebooks."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import Any


def progress_bar(total: int | None, description: str, show: bool | None) -> Any:
    """Return a tqdm bar on standard error.

    With `show=None` it appears only in a terminal or a notebook, and only once the work has taken a second.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # a notebook then gets the text bar
        from tqdm.auto import tqdm

    in_notebook = "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")
    watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    hidden = not watched if show is None else not show
    return tqdm(total=total, desc=description, disable=hidden, delay=0 if show else 1, leave=False)


def tracked[T](steps: Iterable[T], description: str, show: bool | None) -> Iterator[T]:
    """Yield the steps of a loop under a progress bar."""
    steps = list(steps)
    with progress_bar(len(steps), description, show) as bar:
        for step in steps:
            yield step
            bar.update()
