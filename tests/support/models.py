"""Small models of the simulated patient as files, trained once in a test run."""

from rtbci.decoders.settings import TrainSettings
from rtbci.pipeline.model import save_model
from rtbci.stream.signals import REST, Marker
from rtbci_calibration.fitting.training import train
from rtbci_drivers.simulated.patient import simulate_recording
from rtbci_drivers.simulated.settings import PatientSettings
from tests.support.shared import FOLDER, shared

SIM = {"eeg_channels": 8}


def simulated(markers, **patient):
    return simulate_recording(markers, PatientSettings(**SIM | patient))


def cues(trials=6, seconds=3.0):
    """Flexion and extension in turn, each followed by rest."""
    labels = ["flexion", REST, "extension", REST] * trials
    return [Marker(2 + number * seconds, seconds, label) for number, label in enumerate(labels)]


@shared
def simulated_model(eeg_channels=SIM["eeg_channels"]):
    """The path of a model that works on `sim` with the settings `SIM`. Read only."""
    path = FOLDER / str(eeg_channels) / "model.rtbci"
    save_model(train([simulated(cues(), eeg_channels=eeg_channels)], TrainSettings(decoder="classic")), path)
    return path


@shared
def imagery_model():
    """The same for flexion alone, from the EEG alone. It needs all 32 channels to miss few attempts."""
    path, labels = FOLDER / "imagery.rtbci", ["flexion", REST] * 14
    recording = simulate_recording([Marker(2 + 4 * number, 4, label) for number, label in enumerate(labels)])
    save_model(train([recording], TrainSettings(decoder="riemann", use="eeg")), path)
    return path
