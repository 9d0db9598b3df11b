"""A cued session's trials, for the EEG to learn from at a later visit.

Each is labelled by its cue, whatever the decoder made of it. A limb that is moved changes the EEG too, so a
trial ends where the robot began to move, and none begins within `_AFTER_S` of its last movement.
"""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rtbci.common.errors import UserError
from rtbci.decoders.settings import TrainSettings
from rtbci.pipeline.model import Model
from rtbci.session.log import Session
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import REST, Marker
from rtbci_calibration.fitting.data.days import day_of, remembered
from rtbci_calibration.fitting.data.epochs import gather

TAKEN_S = 180.0
"""From its first cue on, while the patient is fresh. More would soon crowd the calibrations out."""

_AFTER_S = 1.0
_SHORTEST_S = 1.75  # a window that ends earlier holds little of the attempt


def with_session(model: Model, recording: Recording, session: Session) -> Model:
    """The model with these trials in its memory. Its decoders are as they were."""
    if session.classes != model.classes:
        raise UserError(f"{recording.name} is a session with other classes than the model's. Leave it out.")
    trials, track = still_trials(session), recording.track("eeg")
    present = tuple(name for name in model.classes if name in {trial.label for trial in trials})
    if track and "eeg" in model.montages and present[1:] and present[0] == REST:
        n_samples = min(
            track.n_samples, round((trials[-1].onset + trials[-1].duration + 2) * track.info.rate_hz)
        )
        start = Recording(recording.name, (Track(track.info, n_samples, track.read),), tuple(trials))
        with suppress(UserError):  # too little of it is usable
            day = day_of(gather([start], TrainSettings(), {"eeg": model.montages["eeg"]}, present))
            places = np.array([model.classes.index(name) for name in present])
            return replace(model, memory=remembered([*model.memory, replace(day, label=places[day.label])]))
    return model


def still_trials(session: Session) -> list[Marker]:
    """The part of each cue in which the robot was still."""
    moving, trials = [step["sent"] for step in session.steps if step["command"] != REST], []
    for cue in session.ended_cues():
        onset, end = cue.onset, cue.onset + cue.duration
        recent = moving[bisect_left(moving, onset - _AFTER_S) : bisect_left(moving, end)]
        if cue.label == REST and recent:
            onset = recent[-1] + _AFTER_S
        elif recent:
            end = recent[0]
        if end - onset >= _SHORTEST_S and onset < session.cues[0].onset + TAKEN_S:
            trials.append(Marker(onset, end - onset, cue.label))
    return trials
