"""A model's detectors through a session: which of them runs at a step, and what each remembers."""

import math
from collections import deque
from typing import Any

import numpy as np

from rtbci.common.arrays import Array
from rtbci.detectors.detection import Detection, Moment
from rtbci.detectors.muscle.detector import Leads
from rtbci.dsp.rhythm import rhythm
from rtbci.pipeline.eeg_tracking import EegTracking
from rtbci.pipeline.effort import recent_rms
from rtbci.pipeline.ensemble import Fusion, Shared
from rtbci.pipeline.model import Model
from rtbci.pipeline.preprocessing import Frame
from rtbci.pipeline.tension import Tension, TensionMeter
from rtbci.stream.signals import STEP_S, Kind

_STRAIN_S = 1.5
_EFFORT_STEPS = 3  # over which effort is averaged, so that the speed is steady


class Detectors:
    """At each step call `measure_muscles` with the sEMG's frame, then `detect`, then `efforts`."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._leads: Leads | None = None  # at this step, if the sEMG has a window
        self._followed: list[Fusion] = []  # those whose brain detector ran at the last step
        self._recent_shares: deque[list[float]] = deque(maxlen=_EFFORT_STEPS)
        self._burst_s = 0.0  # for which the EEG has held scalp muscle
        self._tension_meter = None
        if model.effort and "emg" in model.montages:
            self._tension_meter = TensionMeter(
                model.montages["emg"].channels,
                model.classes[1:],
                model.effort.resting,
                model.effort.patterns[1:],
            )
        self.undo_adaptation()

    def undo_adaptation(self) -> None:
        """Go back to the calibration's thresholds and its EEG, and measure the baselines anew."""
        self._eeg = EegTracking(self._model.recentring, self._model.scalp_watch)
        self._muscle_state = self._model.muscle.at_start() if self._model.muscle else None
        self._states: dict[Fusion, Any] = {}

    def forget(self, kind: Kind) -> None:
        """This modality is lost, and may come back at another baseline."""
        self._states = {fusion: state for fusion, state in self._states.items() if kind not in fusion.kinds}

    def measure_muscles(self, frame: Frame | None) -> Array | bool:
        """Take this step's levels. Returns which leads give noise unlike their muscle's signal."""
        muscle, state, self._leads = self._model.muscle, self._muscle_state, None
        if not (muscle and state):
            return False
        if frame is None or not np.isfinite(frame.window).all():
            self._muscle_state = state._replace(attempt=None)
            return False
        levels, flatness = muscle.levels.measure(frame.window[None])
        self._leads = Leads(*(own[0].tolist() for own in (levels, *rhythm(frame.window[None]))))
        return muscle.noisy_leads(state, levels[0], flatness[0])

    def detect(self, fusion: Fusion | None, windows: dict[Kind, Array], moment: Moment) -> Detection | None:
        """None with no `fusion`, and where the decoders or the detector give no finite answer."""
        before, self._followed, self._burst_s = self._followed, [], self._burst_s + STEP_S
        if "eeg" in windows:
            (window,), (burst,) = self._eeg.step(windows["eeg"][None], moment.sound)
            windows, moment = windows | {"eeg": window}, moment._replace(burst=burst)
        self._burst_s *= moment.burst
        detection = self._detect(fusion, windows, moment, before) if fusion else None
        if detection and not math.isfinite(sum(detection.p)):
            detection, self._states, self._followed = None, {}, []
        return detection

    def _detect(
        self, fusion: Fusion, windows: dict[Kind, Array], moment: Moment, before: list[Fusion]
    ) -> Detection | None:
        model, shared = self._model, Shared()

        def follow(own: Fusion) -> Detection:
            assert own.brain
            self._followed.append(own)
            state = self._states.get(own) or own.brain.at_start(len(model.classes))
            self._states[own], detection = own.brain.step(
                state,
                own.evidence(model.members, windows, shared),
                moment._replace(resumed=own not in before),
            )
            return detection

        if fusion.brain:
            return follow(fusion)
        eeg = model.fusion(["eeg"]) if fusion.hears_eeg else None
        brain = follow(eeg) if eeg else None
        agreement = brain.agreement if brain and fusion.rule == "hybrid" else None
        muscles = self._follow_muscles(fusion.evidence(model.members, windows, shared), moment, agreement)
        return muscles and fusion.join(muscles, brain)

    def _follow_muscles(
        self, evidence: Array, moment: Moment, agreement: list[float] | None = None
    ) -> Detection | None:
        muscle, state, leads = self._model.muscle, self._muscle_state, self._leads
        if not (muscle and state) or leads is None or not math.isfinite(sum(evidence.tolist())):
            return None
        self._muscle_state, detection = muscle.step(state, leads, evidence, moment, agreement)
        return detection

    def watch_for_spasm(self) -> bool:
        """Run the muscle detector at a step that it did not decide, only to see whether there is a spasm."""
        detection = self._follow_muscles(np.zeros(len(self._model.classes)), Moment(sound=False))
        return bool(detection and detection.muscles and detection.muscles.spasm)

    def efforts(
        self, detection: Detection, windows: dict[Kind, Array]
    ) -> tuple[float | None, dict[str, float]]:
        """The effort of the most likely movement, and that of each single one."""
        model, muscles, p = self._model, detection.muscles, detection.p[1:]
        movement, names = p.index(max(p)), model.classes[1:]
        if not (muscles and model.muscle):
            self._recent_shares.clear()
            if model.effort and "emg" in windows:
                return model.effort(windows["emg"], movement + 1), {}
            return None, {}
        self._recent_shares.append(muscles.activation + muscles.isolated)
        means = [sum(recent) / len(recent) for recent in zip(*self._recent_shares, strict=True)]
        activation, isolated = means[: len(names)], means[len(names) :]
        effort = model.muscle.activation.effort
        singles = {names[m]: effort(m, isolated[m]) for m in model.muscle.antagonism.single_movements}
        return effort(movement, activation[movement]), singles

    def tension(self, sound_window: Array | None) -> Tension | None:
        """The muscle detector's levels ignore a drive's whine. With no such detector, the RMS serves."""
        if not (meter := self._tension_meter):
            return None
        if sound_window is None:
            return meter(None, None)
        if self._leads and self._muscle_state:
            return meter(self._leads.levels, self._muscle_state.baseline)
        return meter(recent_rms(sound_window).tolist(), None)

    def adaptation(self) -> tuple[str, ...]:
        model, state = self._model, self._muscle_state
        if not (model.muscle and state):
            return self._eeg.adaptation
        of_muscles = model.muscle.adaptation(state, model.montages["emg"].channels, model.classes[1:])
        return of_muscles + self._eeg.adaptation

    @property
    def is_straining(self) -> bool:
        """Whether scalp muscle has hidden the EEG for longer than one twitch stays in the window."""
        return self._burst_s > _STRAIN_S
