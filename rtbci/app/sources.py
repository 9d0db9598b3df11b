"""Opening the sources that a set-up names."""

from collections.abc import Callable

from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci.stream.signals import MODALITIES, Kind
from rtbci.stream.source import Source
from rtbci_drivers.simulated.source import SimulatedSource


def open_sources(
    setup: Setup, cancelled: Callable[[], bool] | None = None, timeout_s: float | None = 10
) -> list[Source]:
    wanted: dict[str, list[Kind]] = {}
    for kind in MODALITIES:
        if name := getattr(setup, kind):
            wanted.setdefault(name, []).append(kind)
    if set(wanted) != {"sim"}:
        raise UserError("Give sim as the source.")
    return [SimulatedSource(setup.sim, wanted["sim"])]
