"""Holding a fit to its prescription: the lead, the electrodes and the decoder."""

from collections.abc import Sequence

from rtbci.common.errors import UserError
from rtbci.decoders.settings import TrainSettings
from rtbci.pipeline.prescription import Prescribed
from rtbci.stream.recording import Recording
from rtbci.stream.signals import KIND_NAMES, Kind


def prescription_of(settings: TrainSettings) -> Prescribed:
    return Prescribed(settings.lead, settings.eeg_channels, settings.decoder)


def as_prescribed(settings: TrainSettings, kept: Prescribed) -> TrainSettings:
    """A refresh's settings. What they say of the prescription, and of the modalities, gives way."""
    classifier = None if kept.decoder == "erd" else settings.classifier
    return settings.model_copy(update=vars(kept) | {"use": None, "classifier": classifier})


def refuse_unservable(recordings: Sequence[Recording], settings: TrainSettings, is_refresh: bool) -> None:
    """Raise UserError if a prescription needs a modality that `use` or a recording leaves out."""
    needs: list[tuple[Kind, str]] = [
        (kind, f'lead = "{settings.lead}"') for kind in prescription_of(settings).needs
    ]
    if settings.eeg_channels and not is_refresh:
        needs.append(("eeg", "eeg_channels"))
    if settings.decoder == "erd" and not is_refresh:
        needs.append(("eeg", 'decoder = "erd"'))
    for kind, setting in needs:
        need = f"{setting} needs the {KIND_NAMES[kind]}"
        if settings.use not in (None, "both", kind):
            raise UserError(f'{need}, and use = "{settings.use}" leaves that out. Change one of the two.')
        if lacking := [own.name for own in recordings if not own.track(kind)]:
            raise UserError(f"{need}, and {lacking[0]} has none. Record it too, or set kinds with --kind.")
