"""The simulated patient as a live source."""

import contextlib
import json
from collections.abc import Callable, Collection, Iterator

from rtbci.common.errors import UserError
from rtbci.control.movements import Moves
from rtbci.stream.clock import now
from rtbci.stream.signals import Chunk, Kind
from rtbci_drivers.amplifiers.layout import offered
from rtbci_drivers.amplifiers.playback import PacedSource
from rtbci_drivers.simulated.patient import SimulatedPatient
from rtbci_drivers.simulated.settings import PatientSettings

LONGEST_READ_S = 10


class SimulatedSource(PacedSource):
    """Rests until it is cued. The anatomy is that of `settings.seed`, and the noise is fresh."""

    def __init__(self, settings: PatientSettings, kinds: Collection[Kind] | None = None) -> None:
        self._patient = SimulatedPatient(settings)
        self._rate_hz, self._n_given = settings.rate_hz, 0
        cure = "Raise eeg_channels or emg_channels in [sim]."
        super().__init__("sim", offered("sim", self._patient.streams, kinds, cure))

    def cue(self, label: str, effort: float | None = None) -> None:
        self._patient.cue(label, effort, self._elapsed_s())

    def feel(self, moves: Moves) -> None:
        self._patient.feel(moves, self._elapsed_s())

    def _until(self, t: float) -> list[Chunk]:
        n_times = min(int(t * self._rate_hz) + 1 - self._n_given, LONGEST_READ_S * self._rate_hz)
        self._n_given += n_times
        return self._patient.take(n_times)


@contextlib.contextmanager
def overhearing(endpoint: str) -> Iterator[Callable[[], Moves]]:
    """Subscribe to a daemon's commands, for a function that tells what its robot is doing now."""
    import zmq

    moves: Moves = {}
    expiry = 0.0

    def doing() -> Moves:
        nonlocal moves, expiry
        while commands.poll(0):
            with contextlib.suppress(ValueError, KeyError, TypeError):  # not of this version
                message = json.loads(commands.recv().partition(b" ")[2])
                moves, expiry = dict(message["moves"]), now() + message["ttl_ms"] / 1000
        return moves if now() < expiry else {}

    with zmq.Context() as context, context.socket(zmq.SUB) as commands:
        commands.linger = 0
        commands.subscribe(b"command ")
        try:
            commands.connect(endpoint)
        except zmq.ZMQError as error:
            raise UserError(f"Cannot listen to the robot's commands at {endpoint!r}. Check zmq.") from error
        yield doing
