"""What a fit is about to learn from, so that a mistake in the labels or the channels shows before it."""

import statistics
from collections import Counter
from collections.abc import Sequence

from rtbci.app.output.tables import aligned
from rtbci.common.text import listed, printable, quoted
from rtbci.stream.recording import Recording
from rtbci.stream.signals import KIND_NAMES, MODALITIES, REST, STEP_S
from rtbci_calibration.fitting.data.trials import MOST_CLASSES, trial_spans

_MOST_SOURCES = 3


def describe_trials(recordings: Sequence[Recording]) -> str:
    """The channels of each kind, and for each class its trials, their length and where they came from."""
    lengths: dict[str, list[float]] = {}
    for recording in recordings:
        end_s = max((track.end_s for kind in MODALITIES if (track := recording.track(kind))), default=0)
        for onset, end, label in trial_spans(recording.markers):
            if (length := min(end, end_s) - max(onset, 0)) >= STEP_S:
                lengths.setdefault(label, []).append(length)
    markers = [marker for recording in recordings for marker in recording.markers]
    rows = [["Class", "Trials", "Length", "From"]]
    for label in sorted(lengths, key=lambda label: (label != REST, label))[:MOST_CLASSES]:
        sources = list(dict.fromkeys(m.source for m in markers if m.label == label))
        origin = "; ".join(sources[:_MOST_SOURCES]) + "; ..." * (len(sources) > _MOST_SOURCES)
        rows.append([printable(label)[:60], str(len(lengths[label])), _length(lengths[label]), origin])
    lines = [aligned(rows, n_text=4)] if lengths else []
    unused = Counter(marker.label for marker in markers if marker.label not in lengths)
    if unused:
        counted = ", ".join(f"{quoted(label)} ({n})" for label, n in unused.most_common(10))
        lines.append(f"Markers that are no trials: {counted}{', ...' * (len(unused) > 10)}")
    for kind in MODALITIES:
        tracks = [track for recording in recordings if (track := recording.track(kind))]
        if names := [name for track in tracks for name in track.info.channels]:
            lines.append(f"{KIND_NAMES[kind]}: {listed(names, 6)}")
    return "\n".join(lines)


def _length(lengths: list[float]) -> str:
    least, usual, most = (f"{round(pick(lengths), 2):g}" for pick in (min, statistics.median, max))
    return f"{usual} s" if least == most else f"{usual} s ({least} to {most})"
