"""Simulated sEMG at any rate, from each lead's level over time, and what the robot does on it."""

import numpy as np
from scipy.signal import butter, sosfilt

from rtbci import api
from rtbci.control.limits import Limits
from rtbci.control.offline import OfflineControl
from rtbci.pipeline.offline import decisions
from rtbci.stream.signals import REST
from tests.support.shared import shared

RATES_HZ = [200, 1000, 2048]
LEADS = ("flexor", "extensor", "thumb")
REST_UV = 8.0
USUAL_UV = {"flexion": (300, 40, 30), "extension": (30, 150, 20), "rest:fist": (260, 60, 110)}
EFFORTS = (0.4, 1.0, 1.6)


def semg(levels, seconds, rate_hz=1000, seed=0):
    """(n_times, n_leads). `levels` gives each lead's RMS from a column of times."""
    t = np.arange(round(seconds * rate_hz))[:, None] / rate_hz
    rms = levels(t) + 0 * t
    band = butter(1, (30, min(180, 0.45 * rate_hz)), "band", fs=rate_hz, output="sos")
    x = sosfilt(band, np.random.default_rng(seed).normal(size=rms.shape), axis=0)
    return x / x.std() * rms


def doing(*spans):
    """Levels for `semg`. A span is a start, a stop, and a label with its effort or the leads' own levels."""

    def levels(t):
        powers = np.full((len(t), len(LEADS)), REST_UV**2)
        for start_s, stop_s, what, *effort in spans:
            size = np.array(USUAL_UV.get(what, what) if isinstance(what, str) else what)
            powers += ((t >= start_s) & (t < stop_s)) * (size * np.prod(effort)) ** 2
        return np.sqrt(powers)

    return levels


def recorded(x, rate_hz=1000, trials=()):
    return api.from_arrays({"emg": (x.T, rate_hz, LEADS[: x.shape[1]])}, list(trials))


def schedule(efforts=EFFORTS * 2, more=()):
    """Both movements at each effort, and then `more` labels: the spans, the trials, and the length."""
    made = [(label, effort) for effort in efforts for label in ("flexion", "extension")]
    spans = [(2 + 6 * n, 5 + 6 * n, *own) for n, own in enumerate([*made, *((label, 1) for label in more)])]
    trials = [trial for a, b, label, _ in spans for trial in [(a, 3, label), (b, 3, REST)]]
    return spans, trials, spans[-1][1] + 4


def calibration(rate_hz=1000, efforts=EFFORTS * 2, more=(), added=(), change=lambda x: x, seed=1):
    """`added` are spans that nothing asked for, and `change` is what the sensor does to the signal."""
    spans, trials, seconds = schedule(efforts, more)
    return recorded(change(semg(doing(*spans, *added), seconds, rate_hz, seed)), rate_hz, trials)


@shared
def trained(rate_hz=1000, more=()):
    return api.train(calibration(rate_hz, more=more))


def run(model, x, rate_hz=1000):
    """Each step's decision and the controller's output."""
    control = OfflineControl(Limits(longest_movement_s=600))
    return [(decision, control.step(decision)) for decision in decisions(model, recorded(x, rate_hz))]


def moved_s(steps, start_s=0, stop_s=np.inf):
    return sum(output.command != REST for decision, output in steps if start_s <= decision.t < stop_s) / 8


def alarms(steps):
    return {output.alarm for _, output in steps} - {None}
