"""Simulated sEMG of an arm that answers to what the robot does, through the pipeline and the controller."""

import functools

import numpy as np
from scipy.signal import butter, sosfilt

from rtbci import api
from rtbci.control.joints.estimate import JointReading
from rtbci.control.limits import Limits
from rtbci.pipeline.pipeline import Pipeline
from rtbci.stream.signals import REST, Chunk, StreamInfo
from tests.support.joint import SIGN
from tests.support.scripted import Controlled
from tests.support.shared import shared

STREAM = StreamInfo("emg", 1000.0, ("flexor", "extensor"))
USUAL_UV = np.array([[300, 40], [30, 150]])  # of flexion and extension
T = np.arange(90_000) / 1000


@functools.cache
def noise(seed, band_hz=(40, 180)):
    x = sosfilt(
        butter(1, band_hz, "band", fs=1000, output="sos"),
        np.random.default_rng(seed).normal(size=(2, len(T))),
    )
    return (x / x.std()).T


def muscles(efforts, rows=slice(None), seed=0):
    """From efforts (n_times, 2), where 1 is a usual flexion or extension."""
    return noise(seed)[rows] * np.sqrt(8**2 + np.square(efforts) @ USUAL_UV**2)


@shared
def fitted(accompanied=0.0):
    """Each extension is `accompanied` by up to this much flexion, and every other one by none."""
    trials = [(2 + 3 * n, 3, ("flexion", REST, "extension", REST)[n % 4]) for n in range(28)]
    efforts = np.zeros((len(T), 2))
    for n, (onset, _, _) in enumerate(trials[::2]):
        efforts[(onset < T) & (onset + 3 > T), n % 2] = (0.6, 1, 1.4)[n % 3]
        efforts[(onset < T) & (onset + 3 > T), 0] += accompanied * (n % 4 == 1)
    return api.train(api.from_arrays({"emg": (muscles(efforts, seed=1).T, 1000, STREAM.channels)}, trials))


class Session:
    """`efforts(t)` is the patient's, and `added(rows, command)` whatever else reaches the leads.

    Either muscle answers a stretch with `reflex`, and the flexor also with `per_speed` times its speed.
    With a range, `track` holds the joint's position at each step.
    """

    def __init__(
        self, efforts, seconds, added=None, cues=(), reflex=0.0, accompanied=0.0, per_speed=0.0, **control
    ):
        self.pipeline = Pipeline(fitted(accompanied), [STREAM])
        control = Controlled(Limits(cue_gated=bool(cues), longest_movement_s=60), **control)
        self.steps, command, stretched = [], REST, np.zeros(2)
        self.track = [0.0]
        for cue in cues:
            self.pipeline.cue(cue)
        for start in range(0, 1000 * seconds, 125):
            rows, t = slice(start + 10, start + 135), start / 1000
            pulled = reflex * np.array([command == "extension", command == "flexion"], float)
            pulled[0] += per_speed * control.output.moves.get("extension", 0)
            stretched = np.maximum(pulled, stretched * np.exp(-0.125 / 1.0))
            x = muscles(np.maximum(efforts(t), stretched), rows) + (added(rows, command) if added else 0)
            for decision in self.pipeline.feed(Chunk("emg", np.float32(x), T[rows])):
                cue = next((m.label for m in cues if m.onset <= t < m.onset + m.duration), None)
                readings = dict.fromkeys(SIGN, JointReading(self.track[-1]))
                command, speed = control.step(decision, cue, readings)
                self.track.append(self.track[-1] + 0.6 * 0.125 * speed * SIGN.get(command, 0))
                self.steps.append((decision.t, command, control.output.hold, control.output.alarm, decision))

    def commands(self, start_s=0, stop_s=np.inf):
        return {command for t, command, *_ in self.steps if start_s <= t <= stop_s}


def flexing(start_s, stop_s, effort=1.0):
    return lambda t: [effort * (start_s <= t < stop_s), 0]


def white(rows, size_uv):
    return np.random.default_rng(rows.start).normal(size=(125, 2)) * size_uv
