"""Settings, devices and verdicts as a clinician reads them, in the console's words."""

from collections.abc import Iterator, Sequence

from rtbci.control.dose import Dose
from rtbci.pipeline.summary import Summary
from rtbci.session.log import SIMULATOR
from rtbci.session.settings import InForce
from rtbci_calibration.protocols.wording import dose_words
from rtbci_calibration.wizard.verdict import headline

_DEVICES = {"eeg": "EEG", "emg": "sEMG", "serial": "Robot", "zmq": "Commands over ZeroMQ", "cues": "Cues"}


def listed_verdict(summary: Summary) -> str:
    """A refresh that fails says nothing against the calibration that it began from."""
    if summary.refused:
        return "Refused"
    return "The refresh failed" if summary.calibrated and summary.verdict == "redo" else headline(summary)


def devices(named: dict[str, str]) -> dict[str, str]:
    return {
        title: "simulated" if named[name] == SIMULATOR else named[name]
        for name, title in _DEVICES.items()
        if name in named
    }


def changes(settings: Sequence[tuple[float, InForce]], asks_effort: bool) -> Iterator[tuple[float, str, str]]:
    """The time, the name and the value of each setting at the start, and then of each change."""
    before: dict[str, str] = {}
    for t, in_force in settings:
        now = _settings(in_force, asks_effort)
        yield from ((t, name, value) for name, value in now.items() if value != before.get(name))
        before = now


def _settings(in_force: InForce, asks_effort: bool) -> dict[str, str]:
    limits = in_force.limits
    return {
        "Top speed": _percent(limits.top_speed),
        "Acceleration": f"Full speed in {1 / limits.acceleration_per_s:.3g} s",
        "Longest movement": f"{limits.longest_movement_s:g} s",
        "Pause before reversing": f"{limits.reversal_pause_s:g} s",
        "Cued only": "Yes" if limits.cue_gated else "No",
        "Sensitivity": _sensitivity(in_force.sensitivity),
        "Dose": _dose(in_force.dose, asks_effort) if in_force.dose else "None: a free session",
    }


def _sensitivity(sensitivity: float) -> str:
    if sensitivity == 0.5:
        return "As calibrated"
    return f"{'Lower' if sensitivity < 0.5 else 'Higher'}, {_percent(sensitivity)}"


def _dose(dose: Dose, asks_effort: bool) -> str:
    effort = f"{_percent(dose.least_effort)} to {_percent(dose.most_effort)}"
    return f"{dose_words(dose)}, at {effort} of full effort" if asks_effort else dose_words(dose)


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
