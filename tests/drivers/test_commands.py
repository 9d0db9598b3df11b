"""`rtbci simulate`, `rtbci devices` and the marker streams, as other programs meet them."""

import contextlib
import json
import subprocess

from rtbci.stream.clock import now
from rtbci.stream.signals import Marker
from rtbci_drivers.lsl.library import load
from rtbci_drivers.lsl.markers import MarkerOutlet
from rtbci_drivers.lsl.settings import LslSettings
from tests.support.amplifiers import collect, unique_name
from tests.support.waiting import RTBCI, rtbci, wait_for


def test_the_published_patient_is_listed_follows_cues_and_stops_cleanly(opened, outlet, cleanup):
    name = unique_name()
    child = cleanup.enter_context(
        subprocess.Popen([*RTBCI, "simulate", "--name", name], stdout=subprocess.PIPE)
    )
    cleanup.callback(child.kill)
    assert child.stdout.readline().decode().split() == [
        "--eeg",
        f"lsl:{name}-eeg",
        "--emg",
        f"lsl:{name}-emg",
    ]

    odd = outlet(f"{unique_name()} [bold]\x1b[2J", named=False)
    listing = rtbci("devices").stdout
    assert "32 EEG at 1000 Hz: C3, Cz" in listing.partition(f"lsl:{name}-eeg")[2].splitlines()[1]
    assert "Not usable yet" in listing.partition(odd.name[:20])[2].splitlines()[1]
    assert "\x1b" not in listing
    assert "\nsim  (Simulated patient)" in listing

    (source,) = opened(emg=f"lsl:{name}-emg")

    def size_uv(muscle):
        return collect(source, 200)["emg"][0][:, muscle].std()

    wait_for(lambda: source.cue("flexion", 1.0) or size_uv(0) > 60, "a cue from the source")
    source.cue("rest")
    wait_for(lambda: size_uv(0) < 10, "rest")
    with contextlib.closing(MarkerOutlet(LslSettings(markers=name))) as markers:
        wait_for(lambda: markers.cue(Marker(now(), 1, "extension", 1.0)) or size_uv(1) > 60, "a marker")
        wait_for(lambda: size_uv(1) < 10, "the end of its duration")
        wait_for(lambda: markers.cue(Marker(now(), 0, "extension", 1.0)) or size_uv(1) > 60, "an open cue")
    wait_for(lambda: size_uv(1) < 10, "rest once the sender has left")
    child.terminate()
    assert child.wait(60) == 0


def test_a_name_that_lsl_could_not_search_for_is_refused():
    assert "cannot name a stream" in rtbci("simulate", "--name", "it's", ok=False).stderr


def test_cues_and_changes_of_intent_go_out_as_markers(cleanup):
    name, pylsl = unique_name(), load(LslSettings())
    markers = cleanup.enter_context(contextlib.closing(MarkerOutlet(LslSettings(markers=name))))
    cues, intents = (
        pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-{what}", timeout=30)[0], recover=False)
        for what in ("cues", "intents")
    )
    cues.open_stream(30)
    intents.open_stream(30)
    markers.cue(Marker(12.5, 4.0, "flexión", 0.5))
    for t, label in enumerate(["rest", "rest", "flexion", "flexion", "rest"], 1):
        markers.intent(t, label)

    (text,), t = cues.pull_sample(30)
    assert (t, json.loads(text)) == (12.5, {"label": "flexión", "duration": 4.0, "effort": 0.5})
    assert [intents.pull_sample(30) for _ in range(3)] == [(["rest"], 1), (["flexion"], 3), (["rest"], 5)]
    assert (cues.info(30).type(), intents.info(30).type()) == ("Markers", "rtbci")
