"""32 + 2 channels from LSL outlets or a BrainFlow board, through `rtbci run`, to a subscriber and a pty."""

import numpy as np

from rtbci.stream.clock import now
from rtbci.stream.signals import MODALITIES, REST
from rtbci_drivers.lsl.library import load
from rtbci_drivers.lsl.settings import LslSettings
from rtbci_drivers.simulated.patient import simulate_recording
from tests.support.amplifiers import unique_name
from tests.support.daemon import running_daemon
from tests.support.models import cues, simulated_model
from tests.support.robots import MOVEMENTS, repeating
from tests.support.waiting import rtbci, wait_for


def streaming(track, name):
    """Play a track over LSL, round and round, for as long as the context lasts."""
    pylsl, played = load(LslSettings()), 0
    info = pylsl.StreamInfo(name, track.info.kind.upper(), len(track.info.channels), 1000, "float32", name)
    info.set_channel_labels(list(track.info.channels))
    info.set_channel_units("microvolts")
    outlet, samples, start = pylsl.StreamOutlet(info), track.whole().samples, now()

    def catch_up():
        nonlocal played
        before, played = played, int((now() - start) * 1000)
        if played > before:
            outlet.push_chunk(samples.take(range(before, played), axis=0, mode="wrap"), start + played / 1000)

    return repeating(catch_up, period_s=0.01)


def see_both_movements(daemon, robot):
    for number, movement in enumerate(MOVEMENTS, 1):
        message = daemon.subscriber.next(since=0, command=movement)
        assert message["state"] == "armed"
        assert 0 < message["speed"] <= 1
        assert 0 < message["heard"] - message["t"] < 10
        wait_for(lambda n=number: any(line.split()[1] == str(n) for line in robot.lines), f"{movement} there")


def test_from_two_lsl_outlets_to_a_subscriber_and_a_pty(tmp_path, robot):
    recording, names = simulate_recording(cues(trials=1, seconds=2)), {k: unique_name() for k in MODALITIES}
    sources = {kind: f"lsl:{name}" for kind, name in names.items()}
    with running_daemon(
        tmp_path,
        "--arm",
        model=simulated_model(32),
        serial=str(robot.port),
        safety={"silence_ms": 2000},
        **sources,
    ) as d:
        waiting = [d.subscriber.next() for _ in range(3)]
        assert {(m["state"], m["command"], m["intent"]) for m in waiting} == {("starting", REST, REST)}
        with streaming(recording.track("eeg"), names["eeg"]):
            with streaming(recording.track("emg"), names["emg"]):
                see_both_movements(d, robot)
            fault = d.subscriber.next(since=0, state="fault")
            assert "No sEMG is arriving" in fault["cause"]
            d.until(lambda status: status["used"] == ["eeg"], "intents from the EEG alone")
            with streaming(recording.track("emg"), names["emg"]):
                d.until(lambda status: status["would_command"] != REST and not status["lost"], "its return")
        assert d.end() == 0
        heard = d.subscriber.heard
        assert [m["seq"] for m in heard] == list(range(heard[0]["seq"], heard[-1]["seq"] + 1))
        assert {(m["state"], m["command"]) for m in heard[heard.index(fault) :]} <= {
            ("fault", REST),
            ("stopped", REST),
        }
        assert "match the record exactly" in rtbci("replay", d.recording).stderr


def test_from_a_brainflow_board_to_a_subscriber_and_a_pty(tmp_path, robot):
    recording = simulate_recording(cues(trials=4, seconds=2))
    eeg, emg = (recording.track(kind) for kind in MODALITIES)
    rows = np.zeros((eeg.n_samples, 62))
    rows[:, :35] = np.c_[np.arange(len(rows)), eeg.whole().samples, emg.whole().samples]
    rows[:, 60] = 1.7e9 + eeg.whole().times
    np.savetxt(tmp_path / "board.csv", rows, "%.3f", "\t")
    board = {"file": str(tmp_path / "board.csv"), "master_board": 30, "rate_hz": 1000, "scale": 1}
    board["eeg"] = {name: row for row, name in enumerate(eeg.info.channels, 1)}
    board["emg"] = {name: row for row, name in enumerate(emg.info.channels, 33)}
    sources = dict.fromkeys(MODALITIES, "brainflow:playback_file")
    # The playback board loses pace with the processor's load, so its samples count as late.
    setup = {"serial": str(robot.port), "brainflow": board, "safety": {"late_ms": 10_000}}
    with running_daemon(tmp_path, "--arm", model=simulated_model(32), **setup, **sources) as daemon:
        see_both_movements(daemon, robot)
