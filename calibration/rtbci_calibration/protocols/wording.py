"""What a protocol prescribes, and how a session departs from that, for the console and the reports."""

from collections.abc import Iterator

from rtbci.common.text import listed
from rtbci.control.dose import Dose
from rtbci_calibration.protocols.intervention import TriggerTerms
from rtbci_calibration.protocols.protocol import Protocol

_LEADS = {"brain": "The brain", "muscle": "The muscles", "both": "The muscles, while the brain agrees"}
_HEMISPHERES = {
    "left": "The left hemisphere",
    "right": "The right hemisphere",
    "opposite": "The hemisphere opposite the affected limb",
}
_MODES = {"follow": "The robot follows the patient", "complete": "The robot completes each movement"}
_AFTER_MISS = {
    "go-on": "The next cue follows",
    "repeat": "The cue is repeated once",
    "move": "The robot makes the movement anyway",
}


def prescribed(protocol: Protocol) -> dict[str, str]:
    """Each thing that it prescribes, by name. It is the same for both arms."""
    if not protocol.prescribes:
        return {}
    train, terms, sham = protocol.train or TriggerTerms(), protocol.cue_terms, protocol.sham
    electrodes, rests = (
        train.eeg_channels,
        " to ".join(f"{s:g}" for s in dict.fromkeys(protocol.rest_range_s)),
    )
    lines = {
        "Trigger": train.lead and _LEADS[train.lead],
        "Electrodes": electrodes
        and (_HEMISPHERES[electrodes] if isinstance(electrodes, str) else listed(electrodes)),
        "Decoder": train.decoder,
        "Dose": protocol.dose and dose_words(protocol.dose),
        "Assistance": protocol.assist and _MODES[protocol.assist.mode],
        "Cues": f"From {terms.cues}" if terms.cues else f"{protocol.move_s:g} s, with rests of {rests} s",
        "After a miss": _AFTER_MISS[terms.after_miss],
        "Catch cues": terms.catch_every and f"One for every {terms.catch_every} movement cues",
        "Trial arms": sham and "Active, and a sham in which the robot moves by lot",
        "Amendment": protocol.amendment,
    }
    return {name: str(text) for name, text in lines.items() if text}


def dose_words(dose: Dose) -> str:
    breaks = f", with breaks of {dose.break_s:g} s" if dose.sets > 1 else ""
    return f"{dose.sets} × {dose.repetitions} {dose.counts}{breaks}"


def departures(protocol: Protocol, dose: Dose | None, cue_source: str | None) -> Iterator[str]:
    """Of a session under this dose, with cues from this stream or with None from the console."""
    if protocol.dose and dose != protocol.dose:
        given, asked = dose_words(dose) if dose else "none", dose_words(protocol.dose)
        yield (
            "The dose asks for another effort."
            if given == asked
            else f"The dose is {given}, and not {asked}."
        )
    if protocol.prescribes and cue_source != protocol.cue_terms.cues:
        yield f"The cues come from {cue_source}, and not from {protocol.cue_terms.cues or 'the console'}."
