"""The one pipeline: chunks in, decisions out. It reads no clock, socket or file."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.detectors.detection import Detection, Moment
from rtbci.pipeline.band_watch import BandWatch
from rtbci.pipeline.decision import Decision, Muscles
from rtbci.pipeline.detectors import Detectors
from rtbci.pipeline.model import Model
from rtbci.pipeline.preprocessing import Frame, Preprocessor
from rtbci.pipeline.quality import Condition, Inspection, Inspector
from rtbci.pipeline.spasm import SPASM_HOLD, SPASM_PROBLEMS, SpasmAttribution
from rtbci.stream.signals import KIND_NAMES, STEP_S, Chunk, Kind, Marker, StreamInfo

_WORDS = {
    "not-finite": "invalid samples",
    "flat": "no signal",
    "clipped": "clipped by the amplifier",
    "movement": "movement or a drifting baseline",
    "railed": "off the scale",
    "mains": "mains hum",
    "scale": "implausible size",
    "noise": "noise unlike a muscle's signal",
    "filtered": "filtered, so that the muscle's band is missing",
    "gap": "missing samples",
}
_NARROWEST_BAND = 0.9  # of the model's upper band edge, which the input's Nyquist rate must reach


class Pipeline:
    """Steps fall on multiples of 0.125 s of the chunks' clock, once every modality has got that far.

    Decisions do not depend on how the input is cut or interleaved, nor on any later sample.
    """

    def __init__(self, model: Model, streams: Sequence[StreamInfo]) -> None:
        self._model = model
        self._streams = [stream for stream in streams if stream.kind in model.montages]
        if not self._streams:
            wanted = " or ".join(KIND_NAMES[kind] for kind in model.montages)
            raise UserError(f"The model decodes {wanted}, and the input has none. Check the channels' kinds.")
        for stream in self._streams:
            needed_hz = 2 * _NARROWEST_BAND * model.montages[stream.kind].band_hz[1]
            if stream.kind == "emg" and stream.rate_hz < needed_hz / 2:
                raise UserError(
                    f"The sEMG at {stream.rate_hz:g} Hz lacks most of the band that the model was fitted on. "
                    f"Sample it at {math.ceil(needed_hz / 2)} Hz or more, or calibrate at this rate."
                )
        self._preprocessors = {
            stream.kind: Preprocessor(model.montages[stream.kind], stream) for stream in self._streams
        }
        self._frames: dict[Kind, deque[Frame]] = {kind: deque() for kind in model.montages}
        self._inspectors = {kind: Inspector(m, model.bounds[kind]) for kind, m in model.montages.items()}
        self._next_step: int | None = None
        self._cues: deque[Marker] = deque()
        self._detectors = Detectors(model)
        self._attribution = SpasmAttribution()
        self._band = BandWatch(model.muscle.levels, model.muscle.baseline.resting) if model.muscle else None

    def cue(self, marker: Marker) -> None:
        """Tell of a cue, at or before its onset and in the order of onsets. It ends the one before."""
        self._cues.append(marker)

    def undo_adaptation(self) -> None:
        """Go back to the calibration's thresholds and its EEG, and measure the resting levels anew."""
        self._detectors.undo_adaptation()

    def feed(self, chunk: Chunk) -> list[Decision]:
        if chunk.kind in self._preprocessors:
            self._frames[chunk.kind] += self._preprocessors[chunk.kind].feed(chunk)
        return self._due()

    def advance(self, kind: Kind, t: float) -> list[Decision]:
        """Stop waiting for samples of this kind from before `t`."""
        if kind in self._preprocessors:
            self._preprocessors[kind].advance(t)
        return self._due()

    def warm_up(self) -> None:
        """Compile every kernel that a step can need, on a scratch copy."""
        scratch, noise = Pipeline(self._model, self._streams), np.random.default_rng(0)
        for stream in self._streams:
            times = np.arange(math.ceil(1.3 * stream.rate_hz)) / stream.rate_hz
            scratch.feed(Chunk(stream.kind, noise.normal(0, 10, (len(times), len(stream.channels))), times))
        windows = {
            kind: noise.normal(0, 10, (len(m.channels), m.rate_hz)).astype(np.float32)
            for kind, m in self._model.montages.items()
        }
        for fusion in self._model.fusions:
            scratch._detectors.detect(fusion, windows, Moment())

    def _due(self) -> list[Decision]:
        reached = min(preprocessor.reached for preprocessor in self._preprocessors.values())
        step = self._next_step
        if step is None:
            step = min((frames[0].step for frames in self._frames.values() if frames), default=None)
        decisions = []
        while step is not None and step <= reached:
            frames = {
                kind: waiting.popleft() if waiting and waiting[0].step == step else None
                for kind, waiting in self._frames.items()
            }
            decisions.append(self._decide(step * STEP_S, frames))
            self._next_step = step = step + 1
        return decisions

    def _decide(self, t: float, frames: dict[Kind, Frame | None]) -> Decision:
        model, detectors = self._model, self._detectors
        noisy = detectors.measure_muscles(emg := frames.get("emg"))
        foreign_spectra = {"emg": (noisy, self._band.step(emg.window) if self._band and emg else False)}
        found = {
            kind: self._inspectors[kind].inspect(frame, *foreign_spectra.get(kind, ()))
            for kind, frame in frames.items()
        }
        if "eeg" in found and found["eeg"].condition == "lost":
            detectors.forget("eeg")
        hold, sound = self._hold(found), any(a.condition == "good" for a in found.values())
        windows = good = _windows(found, "good")
        if not model.fusion(windows):  # a disturbed window still gives an intent, under the hold
            windows = _windows(found, "good", "artefact")
        fusion = model.fusion(windows)
        if not (detection := detectors.detect(fusion, windows, self._moment(t, sound))):
            detection, hold = _surely_rest(len(model.classes)), hold or "The decoder gave no valid answer."

        problems = {kind: a.problems for kind, a in found.items() if a.problems}
        lead_problems = problems.get("emg", {}).values()
        # A spasm can be too large to pass for sound sEMG. The EEG must not then drive the robot alone.
        too_large = not detection.muscles and detectors.watch_for_spasm()
        hidden_spasm = too_large and {*lead_problems} <= SPASM_PROBLEMS
        if too_large and not hidden_spasm:
            hold = hold or f"{_trouble('emg', found['emg'])} It is too large to rule out a spasm."
        foreign = bool(lead_problems and "clipped" not in lead_problems and np.any(noisy))
        spasm = hidden_spasm or bool(detection.muscles and detection.muscles.spasm)
        if self._attribution.step(lead_problems, spasm, foreign):
            del problems["emg"]
            hold = SPASM_HOLD if hold else None

        effort, efforts = detectors.efforts(detection, windows)
        return (fusion or model.fusions[0]).decision(
            t,
            model.classes,
            detection,
            muscles=Muscles({}, antagonism=0.0, mutual=False, spasm=True) if hidden_spasm else None,
            effort=effort,
            efforts=efforts,
            used=tuple(windows),
            hold=hold,
            problems=problems,
            adaptation=detectors.adaptation(),
            straining=detectors.is_straining,
            tension=detectors.tension(good.get("emg")),
        )

    def _moment(self, t: float, sound: bool) -> Moment:
        while len(self._cues) > 1 and self._cues[1].onset <= t:
            self._cues.popleft()
        cue, movements = self._cues[0] if self._cues else None, self._model.classes[1:]
        if cue and cue.label in movements and cue.onset <= t < cue.onset + cue.duration:
            return Moment(1 + movements.index(cue.label), t - cue.onset, sound)
        return Moment(sound=sound)

    def _hold(self, found: dict[Kind, Inspection]) -> str | None:
        """Why this window must not move the robot, if it must not."""
        good = [kind for kind, a in found.items() if a.condition == "good"]
        present = self._model.fusion(kind for kind, a in found.items() if a.condition != "lost")
        disturbed = present is None or any(kind not in good for kind in present.rests_on)
        if not disturbed and self._model.may_command(good):
            return None
        troubles = [_trouble(kind, a) for kind, a in found.items() if kind not in good]
        lacking = [KIND_NAMES[kind] for kind in self._model.summary.prescribed.needs if kind not in good]
        if not disturbed and lacking:
            troubles.append(f"The prescribed trigger needs the {' and '.join(lacking)}.")
        elif not disturbed:
            alone = " and ".join(KIND_NAMES[kind] for kind in good)
            troubles.append(f"{alone} did not do well enough in calibration to drive the robot alone.")
        return " ".join(troubles)


def _trouble(kind: Kind, found: Inspection) -> str:
    return f"{KIND_NAMES[kind]}: {', '.join(sorted({_WORDS.get(p, p) for p in found.problems.values()}))}."


def _windows(found: dict[Kind, Inspection], *conditions: Condition) -> dict[Kind, Array]:
    return {kind: a.window for kind, a in found.items() if a.condition in conditions and a.window is not None}


def _surely_rest(n_classes: int) -> Detection:
    return Detection(p=[1.0] + [0.0] * (n_classes - 1), free=[-math.inf] * n_classes, cued=None)
