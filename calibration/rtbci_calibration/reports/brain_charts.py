"""The reports' pictures of the EEG: tensor components, and maps of desynchronisation."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import PercentFormatter

from rtbci.common.arrays import Array
from rtbci.pipeline.summary import Component, Desynchronisation
from rtbci.stream.channels import position
from rtbci_calibration.reports.drawing import COLOURS, INK, chart, new_figure, shortened

_CHANGE: dict[str, Any] = {"cmap": "RdBu_r", "norm": Normalize(-0.6, 0.6)}
_WEIGHT: dict[str, Any] = {"cmap": "YlGnBu", "norm": Normalize(0, 1)}
_HEAD = 1.15  # its radius, where 1 is that of Fpz and T7
_BLUR, _REACH = 0.2, 0.45  # an electrode colours the scalp about so widely, and no further than this
_MOST_MOVEMENTS = 6


@chart
def component(found: Component, classes: Sequence[str]) -> Figure:
    """Where on the head, at which frequencies, when in the window and in which classes a component lies."""
    figure = new_figure(1.6)
    head, spectrum, course, *bars = figure.subplots(1, 3 if found.weights is None else 4)
    sizes = np.abs(found.pattern) / (np.abs(found.pattern).max() or 1)
    if found.source in found.channels:
        _say(head, f"the lead\n{shortened(str(found.source), 16)}")
    else:
        _scalp(head, found.channels, sizes, _WEIGHT)
        largest = [shortened(found.channels[i], 12) for i in np.argsort(-sizes)[:2] if sizes[i] > 0.5]
        head.set_title(": ".join([found.source, *largest[:1]]) if found.source else ", ".join(largest))
    if found.fixed_bands:
        _say(spectrum, f"a fixed band\nnear {found.frequencies_hz[found.spectrum.argmax()]:.0f} Hz")
        _say(course, f"a fixed span\nnear {found.times_s[found.course.argmax()]:.1f} s")
    else:
        spectrum.plot(found.frequencies_hz, found.spectrum, color=COLOURS[0])
        spectrum.set(title="frequency factor", xlabel="Hz", yticks=[])
        course.plot(found.times_s, found.course, color=COLOURS[0])
        course.set(title="time factor", xlabel="s in the window", yticks=[], ylim=(0, 1.1))
    for axes in bars:
        axes.barh(range(len(classes)), found.weights, color=COLOURS[0])
        axes.axvline(1, color=INK, linewidth=0.8)
        axes.set_yticks(
            range(len(classes)), [shortened(name, 12) for name in classes], fontsize=min(9, 45 / len(classes))
        )
        axes.set(title="weight", xlabel="of that at rest", ylim=(len(classes) - 0.4, -0.6))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


@chart
def desynchronisation(movements: Sequence[Desynchronisation]) -> Figure:
    """For each movement, the scalp, and time and frequency at the site where its rhythms fall most."""
    movements = movements[:_MOST_MOVEMENTS]
    figure = new_figure(0.2 + 1.8 * len(movements))
    rows = figure.subplots(len(movements), 2, squeeze=False, width_ratios=(1, 2.4))
    for (head, plane), found in zip(rows, movements, strict=True):
        _scalp(head, found.channels, found.scalp, _CHANGE)
        head.set_title(f"{shortened(found.movement, 16)}, {found.n_trials} trial{'s' * (found.n_trials > 1)}")
        edges = *found.times_s[[0, -1]], *(found.frequencies_hz[[0, -1]] + (-0.5, 0.5))
        plane.imshow(
            found.course,
            **_CHANGE,
            aspect="auto",
            origin="lower",
            extent=edges,
            interpolation="bilinear",
        )
        for t in (0, found.duration_s):
            plane.axvline(t, color=INK, linestyle="--", linewidth=1)
        plane.set(title=f"at {shortened(found.site, 12)}", xlabel="s from the cue", ylabel="Hz")
    _colour_bar(figure, rows)
    return figure


@chart
def visits(days: Sequence[tuple[date, Sequence[Desynchronisation]]]) -> Figure:
    """A scalp map for each day and movement."""
    names = list(dict.fromkeys(found.movement for _, own in days for found in own))[:_MOST_MOVEMENTS]
    figure = new_figure(0.4 + 1.3 * len(names))
    grid = figure.subplots(len(names), len(days), squeeze=False)
    for column, (day, own) in zip(grid.T, days, strict=True):
        for found in (found for found in own if found.movement in names):
            head = column[names.index(found.movement)]
            _scalp(head, found.channels, found.scalp, _CHANGE)
            head.set_title(
                f"{shortened(found.movement, 12)}\n{day:%d %b} ({found.n_trials})", fontsize=8, loc="center"
            )
    _colour_bar(figure, grid)
    return figure


def _say(axes: Axes, words: str) -> None:
    """In place of a picture of something that was not fitted."""
    axes.text(0.5, 0.5, words, ha="center", va="center", color=INK)
    axes.axis("off")


def _scalp(axes: Axes, channels: Sequence[str], values: Array, colours: dict[str, Any]) -> None:
    """Seen from above, coloured only near an electrode. Channels with no place on the head get bars."""
    placed = [
        (*place, value) for name, value in zip(channels, values, strict=True) if (place := position(name))
    ]
    if not placed:
        axes.barh([shortened(name, 12) for name in channels], values, color=COLOURS[0])
        return
    x, y, own = np.transpose(placed)
    across = np.linspace(-_HEAD, _HEAD, 96)
    distance = np.hypot(across[None, :, None] - x, across[:, None, None] - y)
    weights = np.exp(-((distance / _BLUR) ** 2)) + 1e-30
    smooth = np.where(distance.min(axis=2) < _REACH, weights @ own / weights.sum(axis=2), np.nan)
    outline = axes.add_patch(Circle((0, 0), _HEAD, fill=False, color=INK))
    image = axes.imshow(smooth, **colours, origin="lower", extent=(-_HEAD, _HEAD, -_HEAD, _HEAD))
    image.set_clip_path(outline)
    axes.plot([-0.15, 0, 0.15], [1.14, 1.32, 1.14], color=INK, linewidth=1)
    axes.scatter(x, y, 1, INK)
    axes.set(aspect="equal", xlim=(-1.4, 1.4), ylim=(-1.3, 1.4))
    axes.axis("off")


def _colour_bar(figure: Figure, beside: Array) -> None:
    figure.colorbar(
        ScalarMappable(**_CHANGE),
        ax=beside,
        format=PercentFormatter(1),
        label="power against rest",
        aspect=25,
        extend="both",
    )
