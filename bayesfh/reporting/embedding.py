"""Pictures and the CSV file as text inside the page."""

import base64
import gzip
import io
import warnings
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesfh.display.spreadsheets import write_csv
from bayesfh.display.style import Axes, axes

_MOST_PLAIN_ROWS = 6_000
_WIDTH = 5.2  # inches, so that the text can be read on a phone


def blank(height: float = 3.7) -> Axes:
    return axes(None, (_WIDTH, height), detached=True)


@dataclass(frozen=True)
class Picture:
    """A plot as a PNG.

    `rows` says where a plot of areas in order has its first and its last, as shares of its height.
    """

    caption: str
    source: str
    size: tuple[int, int]
    rows: tuple[float, float] | None = None

    @classmethod
    def of(cls, ax: Any, caption: str, areas: int | None = None) -> "Picture":
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from PIL import Image

        ax.figure.set_dpi(150)
        canvas = FigureCanvasAgg(ax.figure)
        with warnings.catch_warnings():  # our own warning of a missing font says more
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            canvas.draw()
        image = Image.frombuffer("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba()))
        buffer = io.BytesIO()
        image.convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(buffer, "png")
        rows = None
        if areas is not None:
            first, last = ax.transData.transform([(0, 0), (0, areas - 1)])[:, 1] / image.height
            rows = (1 - first, 1 - last)
        return cls(caption, _data_url("image/png", buffer.getvalue()), image.size, rows)


@dataclass(frozen=True)
class Download:
    """The estimates as a link.

    A large file keeps seven significant digits and is compressed. The page's script expands it.
    """

    name: str
    source: str

    @classmethod
    def of(cls, frame: pd.DataFrame, is_beside: bool = False) -> "Download":
        """If the file `is_beside` the page anyway, a large one is only linked to."""
        if len(frame) <= _MOST_PLAIN_ROWS:
            return cls("estimates.csv", _data_url("text/csv", _csv(frame)))
        if is_beside:
            return cls("estimates.csv", "estimates.csv")
        figures = frame.drop(columns=["area", "time"], errors="ignore").select_dtypes(float)
        shortened = frame.assign(**figures.map(lambda value: float(f"{value:.7g}")))
        packed = gzip.compress(_csv(shortened), mtime=0)
        return cls("estimates.csv.gz", _data_url("application/gzip", packed))


def _csv(frame: pd.DataFrame) -> bytes:
    text = io.StringIO()
    write_csv(frame, text, spreadsheet_safe=True)
    return text.getvalue().encode("utf-8-sig")


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
