"""What all charts share: their colours and style, and turning a figure into SVG in a data address."""

import base64
import functools
import io
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib
from matplotlib.figure import Figure

from rtbci.common.text import as_typed

Arguments = ParamSpec("Arguments")

INK, PALE, RED = "#16282f", "#e0eff1", "#ab1c19"
COLOURS = ("#0b5d6b", "#b8620a", "#5b4a9e", "#15683a", "#8a2d5c")
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "svg.hashsalt": "rtbci",
    "text.parse_math": False,  # labels are users' text
    "text.color": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlepad": 9,
    "figure.constrained_layout.hspace": 0.08,
    "figure.constrained_layout.wspace": 0.05,
    "axes.titlelocation": "left",
    "legend.frameon": False,
}


def chart(draw: Callable[Arguments, Figure]) -> Callable[Arguments, str]:
    @functools.wraps(draw)
    def address(*args: Arguments.args, **kwargs: Arguments.kwargs) -> str:
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables spell every label out
            draw(*args, **kwargs).savefig(
                svg := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None}
            )
        return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()

    return address


def new_figure(height_in: float) -> Figure:
    return Figure(figsize=(7.6, height_in), layout="constrained")


def shortened(label: str, most: int = 24) -> str:
    return as_typed(label if len(label) <= most else label[: most - 1] + "…")
