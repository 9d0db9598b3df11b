"""What a format's reader hands back: a file's contents in the file's own names, units and clock."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.common.text import printable
from rtbci.stream.signals import Kind, Marker

MAX_CHANNELS = 2048
MAX_RATE_HZ = 100_000
MAX_LENGTH_S = 48 * 3600
MAX_MARKERS = 1_000_000

# MNE's label for a stretch that was filled in. Followed by EEG or EMG, it concerns that kind alone.
NO_SIGNAL = "BAD_ACQ_SKIP"
# What the name of a session's event begins with in an export. Such a marker is never a label.
EVENT_PREFIX = "rtbci/"
# The type of a table's column that counts or keeps time.
BOOKKEEPING = "bookkeeping"

Values = Callable[[int, int], Array]
Columns = Callable[[int, int, list[int]], Array]


class Unreadable(UserError):
    """A fault in a file. The message gives the cause and the cure; the file's name is put before it."""


@dataclass(frozen=True)
class Channel:
    """`type` and `unit` are as the file spells them, or empty.

    `mask` picks a trigger channel's code bits. With `certain`, the type is a kind, whatever the name says.
    `factor` is the stream's own scale, which `unit` includes.
    """

    name: str
    unit: str = ""
    type: str = ""
    mask: int = -1
    certain: bool = False
    factor: float = 1.0


@dataclass(frozen=True)
class Block:
    """Channels that share a clock.

    `values(start, stop, columns)` gives (n_times, n_columns) and `times(start, stop)` their times, which
    never go back. `usual` is the kind of channels of which nothing else is known. `stream` names the device,
    in a file that can hold several.
    """

    channels: tuple[Channel, ...]
    rate_hz: float
    n_samples: int
    values: Columns
    times: Values
    usual: Kind = "other"
    stream: str = ""

    @classmethod
    def of(
        cls, channels: Sequence[Channel], rate_hz: float, values: Array, times: Array, usual: Kind = "other"
    ) -> "Block":
        """Wrap arrays that are in memory."""
        read = columns_of(lambda a, b: values[a:b])
        return cls(tuple(channels), rate_hz, len(times), read, lambda a, b: times[a:b], usual)

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first and the last sample, if there are any."""
        return float(self.times(0, 1)[0]), float(self.times(self.n_samples - 1, self.n_samples)[0])


@dataclass(frozen=True)
class Contents:
    """`labels` holds the markers of each annotation list, marker stream or label column, by its name.

    `doubts` says of some of them why they cannot be used, by the same names. `spare_labels` are used only
    when asked for, or when there are no others.
    """

    blocks: list[Block]
    labels: dict[str, list[Marker]] = field(default_factory=dict)
    spare_labels: dict[str, list[Marker]] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    is_brainflow: bool = False


@contextmanager
def faults_of(path: Path | str) -> Iterator[None]:
    """Put the file's name to whatever goes wrong with it."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Unreadable as error:
        raise UserError(f"{path}: {error}") from error
    except UserError:
        raise
    except Exception as error:  # the formats' libraries fail on damaged files in every imaginable way
        if isinstance(error, OSError) and error.strerror:
            name = error.filename or path
            raise UserError(
                f"Cannot read {name}: {error.strerror}. Check the name and its folder."
            ) from error
        cause = printable(str(error)[:200]) or type(error).__name__
        if isinstance(error, NotImplementedError):
            raise UserError(f"{path} cannot be read ({cause}). Export it in another form.") from error
        raise UserError(f"{path} cannot be read ({cause}). It may be damaged: use another copy.") from error


def check_size(n_channels: int = 1, rate_hz: float = 1, length_s: float = 0, n_markers: int = 0) -> None:
    """Refuse what is past the limits. Readers call this as soon as they know a size, before the work."""
    if not rate_hz > 0 or np.isnan(length_s):
        raise Unreadable("its sampling rate or its times make no sense. It is damaged: use another copy.")
    for found, most, what in (
        (n_channels, MAX_CHANNELS, "channels"),
        (rate_hz, MAX_RATE_HZ, "samples a second"),
        (length_s / 3600, MAX_LENGTH_S // 3600, "hours"),
        (n_markers, MAX_MARKERS, "markers"),
    ):
        if found > most:
            raise Unreadable(f"it has {found:.7g} {what}, and the limit is {most}. Export a part of it.")


def columns_of(values: Values) -> Columns:
    """For a format whose channels can only be read all together."""
    return lambda start, stop, columns: values(start, stop)[:, columns]
