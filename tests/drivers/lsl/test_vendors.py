"""Real LSL outlets that describe themselves, lose samples and stamp as vendors' programs do."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from rtbci.app.setup import load_setup
from rtbci.app.sources import find_devices
from rtbci.stream.clock import now
from rtbci.stream.clock_bridge import declared_delay_s
from rtbci.stream.loss import LossMeter
from rtbci_drivers.amplifiers.amplifier import FIRST_BATCH_S
from rtbci_drivers.lsl import inlet
from rtbci_drivers.lsl.library import load
from rtbci_drivers.lsl.publisher import LslPublisher
from rtbci_drivers.lsl.settings import LslSettings
from tests.support.amplifiers import collect, unique_name
from tests.support.waiting import wait_for

# Each channel's label, type, unit and further fields, then its kind and the microvolts in one of its values.
PROGRAMS = {
    "TMSi": [
        ("Fp1", "EEG", "µVolt", {}, "eeg", 1),
        ("C3", "EEG", "µVolt", {}, "eeg", 1),
        ("CREF", "-", "µVolt", {}, "other", 1),
        ("BIP 01", "-", "µVolt", {}, "other", 1),
        ("EMG biceps", "-", "mVolt", {}, "emg", 1000),
        ("STATUS", "STATUS", "Bits", {}, "other", None),
        ("COUNTER", "COUNTER", "Bits", {}, "other", None),
    ],
    "EGI": [
        ("E1", "EEG", "counts", {"conversion": "0.000155"}, "eeg", 0.000155),
        ("Cz", "EEG", "counts", {"conversion": "0.000155"}, "eeg", 0.000155),
        ("PIB1", "AUX", "counts", {"conversion": "-0.001118"}, "other", -0.001118),
        ("DIN", "DIN", "uint16", {}, "other", None),
    ],
    "BrainAmp": [
        ("C3", "EEG", "microvolts", {"scaling_factor": "0.100000"}, "eeg", 0.1),
        ("EMG1", "EEG", "microvolts", {"scaling_factor": "0,500000"}, "emg", 0.5),
        ("triggerStream", "EEG", "code", {}, "other", None),
    ],
    "actiCHamp": [
        ("C3", "EEG", "microvolts", {}, "eeg", 1),
        ("AUX_1", "AUX", "microvolts", {}, "other", 1),
        ("Markers", "Markers", "", {}, "other", None),
        ("SampleCounter", "SampleCounter", "", {}, "other", None),
    ],
    "BioSemi": [
        ("Trig1", "Trigger", "microvolts", {}, "other", 1),
        ("A1", "EEG", "microvolts", {}, "eeg", 1),
        ("A2", "EEG", "microvolts", {}, "eeg", 1),
        ("EX1", "EXG", "microvolts", {}, "other", 1),
    ],
    "g.Nautilus": [
        ("C3", "EEG", "uV", {}, "eeg", 1),
        ("ACC X", "Accelerometer", "g", {}, "other", None),
        ("Link Quality", "LinkQuality", "unknown", {}, "other", None),
        ("Validation Indicator", "ValidationIndicator", "unknown", {}, "other", None),
    ],
    "Wearable Sensing": [
        ("C3", "EEG", "microvolts", {}, "eeg", 1),
        ("C4", "EEG", "microvolts", {}, "eeg", 1),
        ("X1", "EEG", "microvolts", {}, "other", 1),
        ("TRG", "EEG", "microvolts", {}, "other", 1),
    ],
    "MNE-LSL": [("C3", "eeg", "0", {}, "eeg", 1e6), ("AUX EMG 1", "emg", "-6", {}, "emg", 1)],
}


def imitate(outlet, program, **options):
    labels, types, units, fields, _, _ = map(list, zip(*PROGRAMS[program], strict=True))
    return outlet(labels=labels, types=types, units=units, fields=fields, **options)


def test_each_programs_channels_get_their_kind_and_scale(outlet):
    amps = {program: imitate(outlet, program) for program in PROGRAMS}
    devices = {device.source: device for device in find_devices(load_setup(None))}
    for program, channels in PROGRAMS.items():
        device = devices[f"lsl:{amps[program].name}"]
        meant = [(label, kind, scale) for label, *_, kind, scale in channels]
        assert [(c.name, c.kind, c.scale) for c in device.inputs] == meant
        decoded = [label for label, kind, _ in meant if kind != "other"]
        assert [name for stream in device.streams for name in stream.channels] == decoded


@pytest.mark.parametrize(("unit", "factor"), [(None, -0.001118), ("uV", -0.001118), ("2 uV", 2)])
def test_the_streams_scale_also_holds_for_a_spare_input_that_the_user_names(outlet, opened, unit, factor):
    amp = imitate(outlet, "EGI", value_format="int32")
    lsl = {"streams": {amp.name: {"channels": ["", "", "EMG flexor", ""], "unit": unit}}}
    samples, times = collect(opened(emg=f"lsl:{amp.name}", lsl=lsl)[0], 20)["emg"]
    np.testing.assert_allclose(
        samples[:, 0], factor * (2000 + np.rint((times - amp.start) * 1000)), rtol=1e-6
    )


def test_a_declared_delay_is_taken_off(outlet, opened):
    amp = outlet(offset_mean="0.0335")
    samples, times = collect(opened(eeg=f"lsl:{amp.name}")[0], 100)["eeg"]
    np.testing.assert_allclose(
        times, amp.start + samples[:, 0].astype(float) / 1000 - 0.0335, atol=1e-5, rtol=0
    )
    texts = "-.00778", "0,0335", "", "unknown", "nan", "33.5"
    assert list(map(declared_delay_s, texts)) == [-0.00778, 0.0335, 0, 0, 0, 0]


@pytest.mark.parametrize("shown_by", ["stamps", "counter"])
def test_lost_samples_are_counted_to_the_sample(outlet, opened, shown_by):
    labels = ["C3", "Counter" if shown_by == "counter" else "C4"]
    stamp = (lambda t: t) if shown_by == "stamps" else (lambda t: np.full(len(t), t[-1]))
    amp = outlet(labels=labels, stamp=stamp, kept=lambda n: ~np.isin(n % 100, [13, 54, 55]))
    (source,) = opened(eeg=f"lsl:{amp.name}")
    for _ in range(8):
        collect(source, 50)
    (samples, times), meter = collect(source, 400)["eeg"], LossMeter(1000)
    meter.count(times)
    assert meter.n_lost == samples[-1, 0] - samples[0, 0] + 1 - len(times) >= 10
    assert meter.n_bridged == meter.n_gaps


def test_like_streams_are_told_apart_and_trigger_streams_are_no_rivals(outlet, opened):
    name, ours, theirs = unique_name(), unique_name(), unique_name()
    for source_id in (ours, theirs):
        outlet(name, named=False, source_id=source_id)
    outlet(name, ["DIN"], stream_type="Markers", rate_hz=0, source_id=ours, value_format="int32")
    lsl = {"streams": {ours: {"channels": ["C3", "C4"]}, name: {"channels": ["O1", "O2"]}}}
    found = {d.source: d for d in find_devices(load_setup(None, lsl=lsl)) if name in d.description}
    assert {source: device.streams[0].channels for source, device in found.items()} == {
        f"lsl:{ours}": ("C3", "C4"),
        f"lsl:{theirs}": ("O1", "O2"),
    }
    assert ours in found[f"lsl:{ours}"].description


def test_what_piles_up_while_the_decoder_is_prepared_is_not_worked_off(outlet, opened, monkeypatch):
    """A session that is catching up arms as soon as it is nearly on time, and faults at the next hitch."""
    amp = outlet()
    flushed, trimmed = opened(eeg=f"lsl:{amp.name}") + opened(eeg=f"lsl:{amp.name}")
    time.sleep(1.25 * inlet.FIRST_BACKLOG_S)
    began = now()
    assert collect(flushed, 100)["eeg"][1][0] > began - 0.5 * FIRST_BATCH_S
    monkeypatch.setattr(inlet, "FIRST_BACKLOG_S", 600)  # as for a driver that cannot drop its samples
    began = now()
    _, times = collect(trimmed, 1100)["eeg"]
    assert times[0] > began - 1.5 * FIRST_BATCH_S
    assert np.diff(times).max() < 0.0015


def test_cues_are_heard_in_any_channel_and_spelling(cleanup):
    name, heard, pylsl = unique_name(), [], load(LslSettings())
    follower = SimpleNamespace(cue=lambda label, effort=None: heard.append(label))
    cleanup.callback(LslPublisher(name, [], follower, LslSettings()).close)
    cues = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-cues", "Markers", 2, 0, "string", name))
    wait_for(cues.have_consumers)
    for sample in (["flexion\r\n", ""], ["", ""], ["", '{"label": "extension", "trial": 2}']):
        cues.push_sample(sample)
    wait_for(lambda: len(heard) == 2)
    assert heard == ["flexion", "extension"]
