"""The first step of the path: from the recordings to their epochs."""

from collections.abc import Sequence

from rtbci.common.errors import UserError
from rtbci.decoders.settings import TrainSettings
from rtbci.stream.recording import Recording
from rtbci.stream.signals import KIND_NAMES, MODALITIES, Kind
from rtbci_calibration.fitting.data.earlier import FULL_EFFORT, Earlier
from rtbci_calibration.fitting.data.epochs import Epochs, gather
from rtbci_calibration.fitting.data.prescribed import prescription_of, refuse_unservable


def read_trials(recordings: Sequence[Recording], settings: TrainSettings, earlier: Earlier | None) -> Epochs:
    """A refresh has the `earlier` model's montages and classes. Beside its muscles, it may lack the EEG."""
    refuse_unservable(recordings, settings, is_refresh=bool(earlier))
    if not earlier:
        epochs = gather(recordings, settings)
        if "emg" in prescription_of(settings).needs and "emg" not in epochs.montages:
            said = " ".join(epochs.notes)
            raise UserError(f'lead = "{settings.lead}" needs the sEMG, and no lead of it is usable. {said}')
        return epochs
    needed: Kind = "emg" if earlier.has_muscles else "eeg"
    last, used = earlier.last, MODALITIES if earlier.has_muscles and earlier.eeg else (needed,)
    kinds = [kind for kind in used if recordings and all(own.track(kind) for own in recordings)]
    if needed not in kinds:
        lacking = next((own.name for own in recordings if not own.track(needed)), "Nothing")
        raise UserError(
            f"{lacking} has no {KIND_NAMES[needed]}, which the model needs. Set kinds with --kind."
        )
    known = {kind: (last if kind == "eeg" else earlier.calibration).montages[kind] for kind in kinds}
    peaks = earlier.muscle.activation.strongest if earlier.muscle else FULL_EFFORT
    epochs = gather(recordings, TrainSettings(), known, last.classes, peaks, last.bounds.get("eeg"))
    if needed not in epochs.montages:
        raise UserError(f"There is too little usable signal to refresh with. {' '.join(epochs.notes)}")
    return epochs
