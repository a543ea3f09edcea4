"""One style for every plot: the Okabe–Ito colours, which colour-blind readers can tell apart."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from cachecvx.base import checks
from cachecvx.base.atomic import replacing, writable
from cachecvx.base.display import cell

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".webp")

_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10.5,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "font.size": 9.5,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "lines.markersize": 4,
    "text.usetex": False,
}


class _Figure(Figure):
    """A figure that shows in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        import io

        buffer = io.BytesIO()
        with _quiet():
            self.savefig(buffer, format="png", dpi=90)
        return buffer.getvalue()


def literal(text: object, width: int = 40) -> str:
    """Users' text for a label: shortened, never read as maths, and not hidden from a legend by a leading _."""
    shown = cell(text)
    shown = shown if len(shown) <= width else f"{shown[: width - 1]}…"
    return ("\u200b" if shown.startswith("_") else "") + shown.replace("$", r"\$")


@contextmanager
def panels(
    count: int = 1, *, columns: int | None = None, size: tuple[float, float] = (4.8, 3.6)
) -> Iterator[Any]:
    """Yield (figure, list of axes) in the project's style. Draw inside the block."""
    across = columns or count
    down = -(-count // across)
    with matplotlib.rc_context(_STYLE):
        figure = _Figure(figsize=(size[0] * across, size[1] * down), layout="constrained")
        FigureCanvasAgg(figure)
        yield figure, [figure.add_subplot(down, across, position + 1) for position in range(count)]


def check_path(path: str | PathLike[str]) -> None:
    """Refuse, before any long work, a path that a plot cannot be saved to."""
    checks.choice("plot format", writable(path).suffix.lower(), FORMATS)


def save(figure: Figure, path: str | PathLike[str]) -> None:
    check_path(path)
    with replacing(path) as scratch, _quiet():
        figure.savefig(scratch, format=Path(path).suffix.lower()[1:], dpi=130)


@contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield
