"""Simulated recordings, ways to spoil them, and models fitted to them once in a test run."""

import functools
from dataclasses import replace

import numpy as np

from rtbci.decoders.settings import TrainSettings
from rtbci.pipeline.offline import decisions
from rtbci.stream.recording import Track
from rtbci.stream.signals import REST, Marker
from rtbci_calibration.fitting.training import train
from tests.support.models import SIM, simulated
from tests.support.shared import shared

CANNOT_EXTEND = {"extensor_weakness": 1.0}
QUICK = {"decoder": "auto", "budget_s": 0.5}


@functools.cache
def recording(labels=("flexion", "extension"), trials=6, seconds=3.0, start_s=2.0, **patient):
    """Each label in turn, `trials` times, each followed by rest. Another `start_s` gives other noise."""
    order = [name for label in labels for name in (label, REST)] * trials
    cues = [Marker(start_s + number * seconds, seconds, label) for number, label in enumerate(order)]
    return simulated(cues, **patient)


def unseen(**changes):
    """A short recording of the same patient that no model here was fitted on."""
    return recording(trials=1, start_s=2.5, **changes)


@shared
def model(decoder="auto", labels=("flexion", "extension"), eeg_channels=SIM["eeg_channels"], **settings):
    return train([recording(labels, eeg_channels=eeg_channels)], TrainSettings(decoder=decoder, **settings))


def altered(source, kind, change):
    """A copy in which `change(samples, times)` has edited one modality in place, or returned both anew."""
    tracks = []
    for track in source.tracks:
        samples, times = track.whole().samples.copy(), track.whole().times.copy()
        if track.info.kind == kind:
            samples, times = change(samples, times) or (samples, times)
        tracks.append(Track.of(track.info, samples, times))
    return replace(source, tracks=tuple(tracks))


def scrambled(source, seed):
    """With a dead EEG: the same spectra and covariances at random phases, and so nothing of the task."""

    def change(x, t):
        spectrum = np.fft.rfft(x - np.linspace(x[0], x[-1], len(x)), axis=0)
        turns = np.exp(2j * np.pi * np.random.default_rng(seed).random((len(spectrum), 1)))
        return np.fft.irfft(spectrum * turns, len(x), axis=0).astype(np.float32), t

    return altered(source, "eeg", change)


def decoded(fitted, source):
    return list(decisions(fitted, source))


def accuracy(steps, markers):
    """The share of right intents from 1 s into each trial."""
    return np.mean(
        [s.intent == m.label for m in markers for s in steps if m.onset + 1 <= s.t <= m.onset + m.duration]
    )


@shared
def cannot_extend(**changes):
    """The model of a patient whose extension shows only in the EEG."""
    return train([recording(trials=8, seconds=4.0, **CANNOT_EXTEND | changes)], TrainSettings(**QUICK))
