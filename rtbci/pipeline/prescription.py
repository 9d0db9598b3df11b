"""What a model was trained under, and every refresh keeps."""

from dataclasses import astuple
from typing import Literal

from rtbci.detectors.hybrid import Trigger
from rtbci.features.stage import stored
from rtbci.stream.signals import Kind

Hemisphere = Literal["left", "right"]

_NEEDED: dict[Trigger, tuple[Kind, ...]] = {"brain": ("eeg",), "muscle": ("emg",), "both": ("eeg", "emg")}


@stored("prescription")
class Prescribed:
    """The [train] settings that say what the intervention is, as they were asked for. It compares by value.

    Attributes
    ----------
    lead : what triggers every movement, or None if the calibration chose for each.
    eeg_channels : the electrodes or the hemisphere to decode from, or None for all.
    decoder : its name.
    """

    lead: Trigger | None = None
    eeg_channels: tuple[str, ...] | Hemisphere | None = None
    decoder: str = "auto"

    @property
    def needs(self) -> tuple[Kind, ...]:
        """The modalities without which the `lead` starts nothing."""
        return _NEEDED[self.lead] if self.lead else ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prescribed) and astuple(self) == astuple(other)

    def __hash__(self) -> int:
        return hash(astuple(self))
