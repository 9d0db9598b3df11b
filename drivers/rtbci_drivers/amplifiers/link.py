"""One connection to an amplifier, as each driver provides it."""

from typing import NamedTuple, Protocol

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci_drivers.amplifiers.counter import Counting
from rtbci_drivers.amplifiers.layout import Layout


class Absent(UserError):
    """The device is not there, or not yet: trying again may help."""


class Batch(NamedTuple):
    """`values` is (n_times, n_columns) in the device's units, and may be overwritten by the next pull.

    `stamps` plus `correction_s` are on the local clock if all is well. `counter` has a number for
    each sample, which rises as `counting` says. `delay_s` is how long after the truth the
    device says that it stamps.
    """

    values: Array
    stamps: Array
    correction_s: float = 0.0
    counter: Array | None = None
    counting: Counting = Counting()
    delay_s: float = 0.0


class Link(Protocol):
    @property
    def layout(self) -> Layout: ...

    def pull(self, timeout_s: float) -> Batch | None:
        """All new samples as soon as there are any, or None. Raises `Absent` once the device is lost."""

    def close(self) -> None: ...
