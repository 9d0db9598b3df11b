"""The simulated patient as a live source."""

from collections.abc import Collection

from rtbci.stream.signals import Chunk, Kind
from rtbci_drivers.amplifiers.offer import offered
from rtbci_drivers.amplifiers.paced import PacedSource
from rtbci_drivers.simulated.patient import Patient
from rtbci_drivers.simulated.settings import PatientSettings

LONGEST_READ_S = 10


class SimulatedSource(PacedSource):
    """Rests until it is cued. The anatomy is that of `settings.seed`, and the noise is fresh."""

    def __init__(self, settings: PatientSettings, kinds: Collection[Kind] | None = None) -> None:
        self._patient = Patient(settings)
        self._rate_hz, self._n_given = settings.rate_hz, 0
        cure = "Raise eeg_channels or emg_channels in [sim]."
        super().__init__("sim", offered("sim", self._patient.streams, kinds, cure))

    def cue(self, label: str, effort: float | None = None) -> None:
        self._patient.cue(label, effort, self._elapsed_s())

    def _until(self, t: float) -> list[Chunk]:
        n_times = min(int(t * self._rate_hz) + 1 - self._n_given, LONGEST_READ_S * self._rate_hz)
        self._n_given += n_times
        return self._patient.take(n_times)
