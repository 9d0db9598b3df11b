"""Which of a cap's electrodes are decoded from."""

from dataclasses import replace

from rtbci.common.errors import UserError
from rtbci.decoders.settings import TrainSettings
from rtbci.stream.channels import canonical, find_channels, position
from rtbci.stream.signals import StreamInfo

_SENSORIMOTOR_X, _SENSORIMOTOR_Y = 0.8, 0.35  # from C5 to C6, and from the FC row to the CP row


def chosen_electrodes(eeg: StreamInfo, settings: TrainSettings) -> StreamInfo:
    """Those that `eeg_channels` asks for, in the cap's order and under its names.

    Unless they are named one by one, `erd` keeps only those over the sensorimotor cortex.
    """
    asked, present = settings.eeg_channels, ", ".join(eeg.channels)
    if isinstance(asked, tuple):
        keys = set(map(canonical, eeg.channels))
        if missing := [name for name in asked if canonical(name) not in keys]:
            raise UserError(
                f"eeg_channels names {', '.join(missing)}, and the EEG has only {present}. "
                "Correct the names, or record these electrodes."
            )
        chosen = [eeg.channels[row] for row in sorted(set(find_channels(asked, eeg)))]
    else:
        is_erd = settings.decoder == "erd"
        chosen = [name for name in eeg.channels if not asked or _hemisphere(name) == asked]
        chosen = [name for name in chosen if not is_erd or is_sensorimotor(name)]
        if not chosen:
            place = " ".join(filter(None, [asked, "sensorimotor cortex" if is_erd else "hemisphere"]))
            raise UserError(
                f"No electrode is known to lie over the {place}: the EEG has only {present}. "
                "Give them their 10-10 names, or list those to use in eeg_channels."
            )
    return replace(eeg, channels=tuple(chosen))


def _hemisphere(name: str) -> str | None:
    """None on the midline, and where the name gives no place."""
    x, _ = position(name) or (0, 0)
    return "left" if x < 0 else "right" if x > 0 else None


def is_sensorimotor(name: str) -> bool:
    """Whether it lies over the sensorimotor cortex, as far as its name tells."""
    place = position(name)
    return bool(place and abs(place[0]) <= _SENSORIMOTOR_X and abs(place[1]) <= _SENSORIMOTOR_Y)
