"""The words for signals: kinds, streams, chunks and markers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from rtbci.common.arrays import Array

Kind = Literal["eeg", "emg", "other"]
MODALITIES: tuple[Kind, ...] = ("eeg", "emg")
KIND_NAMES: dict[Kind, str] = {"eeg": "EEG", "emg": "sEMG", "other": "other"}

REST = "rest"
CATCH = "rest:catch-trial"
"""A trial that looks and sounds like a cue, and asks the patient to stay relaxed. It is learned as rest."""

STEPS_PER_S = 8
STEP_S = 1 / STEPS_PER_S
WINDOW_S = 1.0


def ignored_name(label: str) -> str | None:
    """The NAME of a label `rest:NAME`, which marks something that the patient does and the robot ignores."""
    kind, _, name = label.partition(":")
    return name.strip() or None if kind.strip().casefold() == REST and label != CATCH else None


@dataclass(frozen=True)
class StreamInfo:
    """Channels of one kind that share a clock. `rate_hz` is the nominal rate."""

    kind: Kind
    rate_hz: float
    channels: tuple[str, ...]


@dataclass(frozen=True)
class Chunk:
    """Successive samples of one stream.

    `samples` is float32 (n_times, n_channels), in microvolts for EEG and sEMG. `times` is float64
    (n_times,), in seconds, free of jitter: neighbours are one period apart, and a step of more than
    one and a half periods, or one that does not go forward, is a real break in the signal.
    """

    kind: Kind
    samples: Array
    times: Array


@dataclass(frozen=True)
class Marker:
    """A labelled stretch of time. `effort` is the share of full effort that a cue asked for, if it did.

    `extra` has whatever else a cue's sender said of it, and for a session's catch cue its `movement`.
    `source` tells a user where in a file it came from, and which options changed it.
    """

    onset: float
    duration: float
    label: str
    effort: float | None = None
    extra: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    source: str = field(default="", compare=False, repr=False)
