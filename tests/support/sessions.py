"""A session of the simulated patient through the real engine and recorder, faster than real time."""

import shutil

import numpy as np

from rtbci.pipeline.model import load_model
from rtbci.pipeline.pipeline import Pipeline
from rtbci.session import events, log
from rtbci.session.engine import Engine
from rtbci.session.recorder import Recorder
from rtbci.session.settings import SessionConfig
from rtbci.stream.signals import Chunk
from rtbci_drivers.simulated.patient import simulate_recording
from rtbci_drivers.simulated.settings import PatientSettings
from tests.support.models import SIM
from tests.support.waiting import wait_for

START = 7000.0


def record_session(folder, model_path, cues, requests, patient=None):
    """`requests` holds (seconds, event). Returns the session's .xdf file."""
    folder.mkdir(parents=True)
    shutil.copy(model_path, folder / log.MODEL_FILE)
    (folder / log.SETUP_FILE).write_text('eeg = "sim"\nemg = "sim"\n')
    model, tracks = load_model(model_path), simulate_recording(cues, patient or PatientSettings(**SIM)).tracks
    engine, streams = Engine(model, SessionConfig(session=folder.name)), tuple(track.info for track in tracks)
    recorder = Recorder(folder / log.RECORDING_FILE, engine, START, sync_every_s=0.005)

    def give(t, event):
        before = engine.safety
        recorder.add(t, event)
        steps = engine.handle(t, event)
        for entry in [engine.safety] * (engine.safety != before) + steps:
            recorder.add(t, entry)
        if isinstance(event, events.Set | events.Prescribe):
            recorder.add(t, engine.in_force)
        if isinstance(event, events.Cue):
            recorder.add(t, engine.cue)
        if engine.due <= t:
            give(t, events.Tick())

    asked = [(c.onset, events.Cue(label=c.label, duration=c.duration, effort=c.effort)) for c in cues]
    waiting, size = sorted([*requests, *asked], key=lambda pair: pair[0]), round(streams[0].rate_hz / 40)
    give(START, events.Connected(streams, Pipeline(model, streams)))
    for first in np.arange(0, tracks[0].n_samples, size):
        for track in tracks:
            chunk = track.read(first, first + size)
            t = START + float(chunk.times[-1])
            give(t, events.Samples(t, Chunk(chunk.kind, chunk.samples, START + chunk.times)))
        while waiting and START + waiting[0][0] <= t:
            give(t, waiting.pop(0)[1])
        wait_for(lambda: recorder.waiting_steps < 40, "the recorder")
    give(t, events.Shutdown())
    recorder.close()
    return folder / log.RECORDING_FILE
