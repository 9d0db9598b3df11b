"""The metrics of `rtbci train`, `refresh` and `evaluate` as text."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import Any

from rtbci.common.text import printable
from rtbci.pipeline.assessment import CuedMetrics
from rtbci.pipeline.summary import Summary
from rtbci_calibration.fitting.explain.sentences import TRIGGER_WORDS, USE_WORDS

Row = dict[str, Any]
_USES = {"eeg": "EEG", "emg": "sEMG", "both": "both"}
_HEADINGS = {
    "chance": "chance",
    "trials": "trials",
    "detected": "detected",
    "wrong": "wrong",
    "false_per_min": "false/min",
    "onset_s": "onset s",
    "release_s": "release s",
    "bits_per_min": "bits/min",
}


def aligned(rows: Sequence[Sequence[str]], n_text: int = 1) -> str:
    """The first `n_text` columns are set to the left, and the rest, being numbers, to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = [str.ljust] * n_text + [str.rjust] * len(widths)
    return "\n".join(
        "  ".join(side(cell, width) for side, cell, width in zip(sides, row, widths, strict=False)).rstrip()
        for row in rows
    )


def as_table(rows: list[Row]) -> str:
    """Every row's figures, then the confusion of the most accurate."""
    columns = [name for name in _HEADINGS if name in rows[0]]
    lines = [
        [
            "decoder",
            "classifier",
            "signals",
            "accuracy",
            "95% interval",
            *(_HEADINGS[name] for name in columns),
        ]
    ]
    for row in rows:
        interval = f"{row['accuracy_low']:.2f}-{row['accuracy_high']:.2f}"
        rest = [
            "-" if row[name] is None else f"{row[name]:.{0 if name == 'trials' else 2}f}" for name in columns
        ]
        lines.append(
            [row["decoder"], row["classifier"], _USES[row["use"]], f"{row['accuracy']:.3f}", interval, *rest]
        )
    best = max(rows, key=lambda row: row["accuracy"])
    confusion = [["true \\ decoded", *map(printable, best["confusion"])]]
    confusion += [
        [printable(true), *(f"{v:.2f}" for v in own.values())] for true, own in best["confusion"].items()
    ]
    title = f"Confusion of {best['decoder']} ({best['classifier']}) on {_USES[best['use']]}"
    return f"{aligned(lines, 3)}\n\n{title}\n{aligned(confusion)}"


def as_csv(rows: list[Row]) -> str:
    """Class names appear only inside headings that begin with a word, so no cell can be a formula."""
    flat = [
        {name: value for name, value in row.items() if name != "confusion"}
        | {f"true {a} decoded {b}": v for a, own in row["confusion"].items() for b, v in own.items()}
        for row in rows
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(flat[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(flat)
    return text.getvalue().rstrip("\n")


def describe_model(summary: Summary) -> str:
    """What `train` and `refresh` print."""
    lines = list(_figures(summary)) if summary.measured else []
    lines += [] if summary.refused else _movements(summary)
    changes = summary.changes or (
        ["No lead has changed much."]
        if summary.calibrated and "emg" in summary.alone and not summary.refused
        else []
    )
    verdict: str = "usable with cues only" if summary.verdict == "cues-only" else summary.verdict
    verdict += f" for {' and '.join(summary.unrestricted)}" if summary.restricted else ""
    lines += [*summary.notes, *changes, f"Verdict: {verdict}. {summary.reason}", *summary.advice]
    return "\n".join(map(printable, lines))


def _figures(summary: Summary) -> Iterator[str]:
    found, (low, high) = summary.figures, summary.figures.interval
    yield "Trials: " + ", ".join(f"{name} {count}" for name, count in summary.trials.items())
    yield (
        f"Cross-validated accuracy {found.accuracy:.3f} (95% interval {low:.2f} to {high:.2f}), "
        f"chance {found.chance:.3f}"
    )
    starts = f"Detected {found.detected:.2f}, wrong {found.wrong:.2f}, "
    starts += f"false starts a minute {found.false_per_min:.1f}"
    if summary.cued and summary.false_per_min_bound is not None:
        yield f"{starts} (at most {max(0.1, summary.false_per_min_bound):.1f})"
        yield f"With cues: {_cued(summary.cued)}"
    else:
        yield starts


def _movements(summary: Summary) -> Iterator[str]:
    for name, own in summary.movements.items():
        use, when = USE_WORDS[summary.verdict_of(name)], " on an earlier day" * own.carried_over
        yield f"{name}: {TRIGGER_WORDS[own.trigger]}, {use}; {_cued(own.cued)}{when}"


def _cued(cued: CuedMetrics) -> str:
    crossed = "" if cued.crossed is None else f", crossed {cued.crossed:.2f}"
    return f"assisted {cued.assisted:.2f}, sham {cued.sham:.2f}{crossed}"
