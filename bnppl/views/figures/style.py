"""The look that all figures share, and how they become files."""

import io
import os
import re
import unicodedata
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from bnppl.core.errors import temporary_warning_filters
from bnppl.core.files import replacing

# Okabe and Ito's colours, which readers with a colour-vision deficiency can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY = "#cc79a7", "#56b4e9"
INK, GREY, PALE = "#1f2933", "#7b8794", "#e4e7eb"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY)
VERDICT_COLORS = {
    "agree": GREEN,
    "holds": GREEN,
    "disagree": RED,
    "violated": RED,
    "inconclusive": ORANGE,
    "untested": GREY,
}
_MISSING_GLYPH = r"Glyph \d+ .*missing from|Matplotlib currently does not support"
_DPI, _MAX_PIXELS = 130, 8000


class _Figure(Figure):
    def add_subplot(self, *args: Any, **kwargs: Any) -> Any:
        return _styled(super().add_subplot(*args, **kwargs))

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png")


def _styled(axes: Axes) -> Axes:
    axes.set_prop_cycle(color=PALETTE)
    for side, spine in axes.spines.items():
        spine.set(visible=side not in ("top", "right"), color=GREY)
    axes.tick_params(which="both", color=GREY, labelsize=9)
    axes.set_axisbelow(True)
    return axes


def new_figure(width: float = 7.5, height: float = 4.0) -> Figure:
    """An empty figure, sized in inches. Its `subplots()` come styled. It needs no closing."""
    figure = _Figure(figsize=(width, height), layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def plain_numbers(axis: Axis) -> None:
    """Label a log axis with 0.1 and 100, and not with powers, which are wide enough to collide."""
    axis.set_major_formatter(lambda value, _: f"{value:.6g}".replace("-", "−"))
    axis.set_minor_formatter(NullFormatter())


def log_ticks(axis: Axis, low: float, high: float) -> None:
    """Tick the powers of ten, and between them too if the range holds few."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 10**2.5 else (1,)))


def visible(text: object, most: int | None = None) -> str:
    """One line of at most `most` characters. The middle is cut, as names often differ last."""
    line = "".join(
        repr(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs", "Cn") else char
        for char in str(text)
    )
    if most is None or len(line) <= most:
        return line
    tail = most // 3
    return f"{line[: most - tail - 1]}…{line[len(line) - tail :]}"


def literal(text: object, most: int | None = None) -> str:
    """A user's text, as matplotlib must be given it to draw it unchanged."""
    line = visible(text, most).replace("$", r"\$")
    # A legend leaves out labels that start with an underscore.
    return f"\N{ZERO WIDTH SPACE}{line}" if line.startswith("_") else line


def figure_bytes(figure: Figure, image_format: str) -> bytes:
    """The figure as a PNG, SVG or PDF file. The same figure gives the same bytes."""
    with temporary_warning_filters():
        if image_format == "svg":
            warnings.filterwarnings("error", _MISSING_GLYPH)
            try:
                return _render(figure, "svg", "path")
            except UserWarning:
                pass  # Leave the text as text, for the viewer's fonts to draw.
        warnings.filterwarnings("ignore", _MISSING_GLYPH)
        return _render(figure, image_format, "none")


def _render(figure: Figure, image_format: str, svg_text: str) -> bytes:
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
    buffer = io.BytesIO()
    settings: Any = {"svg.hashsalt": "bnppl", "svg.fonttype": svg_text}
    with matplotlib.rc_context(settings):
        figure.savefig(
            buffer,
            format=image_format,
            dpi=min(_DPI, _MAX_PIXELS / max(figure.get_size_inches())),
            metadata=undated.get(image_format),
        )
    return _numbered_clips(buffer.getvalue()) if image_format == "svg" else buffer.getvalue()


def _numbered_clips(svg: bytes) -> bytes:
    """Matplotlib names them by a hash of their bounds, whose last bits vary between layouts."""
    numbers: dict[bytes, int] = {}
    return re.sub(
        rb'(<clipPath id="|clip-path="url\(#)(p[0-9a-f]+)',
        lambda found: b"%bp%d" % (found[1], numbers.setdefault(found[2], len(numbers))),
        svg,
    )


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write the figure atomically, in the format that the suffix names."""
    image = figure_bytes(figure, Path(path).suffix.lstrip(".").lower() or "png")
    with replacing(path) as scratch:
        scratch.write_bytes(image)
