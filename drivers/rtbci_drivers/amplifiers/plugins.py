"""Other people's amplifiers, installed under the entry-point group `rtbci.amplifiers`."""

import contextlib
import logging
import time
from collections.abc import Collection
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import numpy as np

from rtbci.common.errors import UserError
from rtbci.stream.channels import kind_from_name, microvolts_per
from rtbci.stream.clock import now
from rtbci.stream.signals import Kind
from rtbci_drivers.amplifiers.layout import Column, Device, Layout
from rtbci_drivers.amplifiers.link import Absent, Batch

log = logging.getLogger(__name__)


def installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="rtbci.amplifiers")}


class Plugin:
    """A connection through someone else's driver. Whatever that raises is a lost or unusable device."""

    def __init__(self, entry: EntryPoint, address: str, kinds: Collection[Kind] | None) -> None:
        self._name, driver = f"{entry.name}:{address}", _load(entry)
        try:
            self._device = driver(address)
        except Exception as error:
            failure = Absent if isinstance(error, OSError) else UserError
            raise failure(
                f"{self._name} does not open: {error}. Check the device and its address."
            ) from error
        cure = f"The driver {entry.value} must give rate_hz, unit, and channels such as C3 or EMG flexor."
        with contextlib.ExitStack() as undo:
            undo.callback(self.close)
            try:
                names, scale = list(self._device.channels), microvolts_per(self._device.unit)
                columns = [Column(i, n, kind_from_name(n) or "other", scale) for i, n in enumerate(names)]
                self.layout = Layout(self._name, float(self._device.rate_hz), columns, kinds, cure)
            except (AttributeError, TypeError, ValueError) as error:
                raise UserError(f"{self._name} does not describe itself: {error}. {cure}") from error
            undo.pop_all()
        self._n_columns = len(names)

    def pull(self, timeout_s: float) -> Batch | None:
        try:
            samples, stamps = self._device.pull(timeout_s)
            if not (n_times := len(samples)):
                time.sleep(min(timeout_s, 0.001))  # a driver that does not wait must not make us spin
                return None
            values = np.asarray(samples, np.float64)
            stamps = np.full(n_times, now()) if stamps is None else np.asarray(stamps, np.float64)
            if (values.shape, stamps.shape) != ((n_times, self._n_columns), (n_times,)):
                raise ValueError(
                    f"it gave samples of shape {values.shape} and stamps of shape {stamps.shape}"
                )
        except Exception as error:
            raise Absent(f"{self._name} failed: {error}.") from error
        return Batch(values, stamps)

    def close(self) -> None:
        try:
            self._device.close()
        except Exception as error:
            log.warning("%s did not close: %s.", self._name, error)


def find_devices() -> list[Device]:
    """The devices of those drivers that have a `find`."""
    devices = []
    for scheme, entry in sorted(installed().items()):
        description = f"Driver {entry.value}"
        try:
            addresses = list(getattr(_load(entry), "find", list)())
        except Exception as error:
            devices.append(Device(f"{scheme}:", description, problem=str(error)))
            continue
        for address in addresses:
            try:
                with contextlib.closing(Plugin(entry, address, None)) as link:
                    devices.append(
                        Device(
                            f"{scheme}:{address}", description, link.layout.streams, None, link.layout.columns
                        )
                    )
            except UserError as error:
                devices.append(Device(f"{scheme}:{address}", description, problem=str(error)))
    return devices


def _load(entry: EntryPoint) -> Any:
    try:
        return entry.load()
    except Exception as error:
        raise UserError(f"The driver {entry.value} does not load: {error}. Install it again.") from error
