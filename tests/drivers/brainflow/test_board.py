"""BrainFlow sources, on its own synthetic and playback boards. No other board is ever started."""

import gc
import os
import subprocess
import sys

import numpy as np
import pytest

from rtbci.app.setup import load_setup
from rtbci.app.sources import find_devices
from rtbci.common.errors import UserError
from rtbci.stream.clock import now
from rtbci_drivers.amplifiers import amplifier, health
from rtbci_drivers.brainflow.board import port_trouble
from rtbci_drivers.brainflow.description import describe, inputs
from rtbci_drivers.brainflow.library import find_board, load
from rtbci_drivers.brainflow.settings import BoardSettings
from tests.support.amplifiers import collect
from tests.support.waiting import wait_for

PLAYBACK = "brainflow:playback_file"


@pytest.fixture
def playback(tmp_path):
    """The set-up that plays the numbered samples as 32 + 2 channels at 1 kHz. Row r holds n + r / 64."""

    def setup(numbers, **settings):
        rows = np.zeros((len(numbers), 62))
        rows[:, :35] = numbers[:, None] + np.arange(35) / 64
        rows[:, 60] = 1.7e9 + numbers / 1000
        np.savetxt(tmp_path / "board.csv", rows, "%.6f", "\t")
        board = {"file": str(tmp_path / "board.csv"), "master_board": "ant_neuro_ee_214", "rate_hz": 1000}
        board |= {"eeg": {f"E{row}": row for row in range(1, 33)}, "emg": {"flexor": 34, "extensor": 33}}
        return {"eeg": PLAYBACK, "emg": PLAYBACK, "brainflow": board | settings}

    return setup


def test_the_synthetic_board_needs_no_settings(opened):
    (source,) = opened(eeg="brainflow:synthetic", emg="brainflow:synthetic")
    assert [(s.kind, s.rate_hz, len(s.channels)) for s in source.streams] == [
        ("eeg", 250, 14),
        ("emg", 250, 2),
    ]
    started = now()
    samples, times = collect(source, 200)["eeg"]
    assert samples.std(axis=0).min() > 1
    assert started - 1 < times[0] < times[-1] < now() + 0.1
    assert np.median(np.diff(times)) == pytest.approx(1 / 250, rel=0.25)


def test_32_and_2_channels_through_the_playback_board(opened, playback):
    (source,) = opened(**playback(np.arange(3000), scale=2))
    got = collect(source, 1000)
    (eeg, times), (emg, _) = got["eeg"], got["emg"]
    np.testing.assert_array_equal(np.c_[eeg, emg] / 2, np.floor(eeg[:, :1] / 2) + np.r_[1:33, 34, 33] / 64)
    steps = np.diff(eeg[:, 0] / 2)
    assert eeg[0, 0] < 1
    assert (steps == 1).mean() > 0.95
    assert (np.diff(times)[steps != 1] > 0.0015).all()
    assert np.diff(times).min() > 0.0007


def test_samples_that_the_counter_shows_lost_are_a_gap(opened, playback):
    (source,) = opened(**playback(np.delete(np.arange(2000), [500, 501, 502])))
    samples, times = collect(source, 700)["eeg"]
    after = np.searchsorted(samples[:, 0], 500)
    assert times[after] - times[after - 1] > 0.003


def test_stream_stops_silently_so_nothing_is_repeated_and_it_reconnects(
    opened, playback, caplog, monkeypatch
):
    monkeypatch.setattr(amplifier, "SILENCE_S", 0.5)
    (source,) = opened(**playback(np.arange(300)))
    chunks = []
    wait_for(lambda: chunks.extend(source.read(0.05)) or "fallen silent" in caplog.text)
    numbers = np.concatenate([chunk.samples[:, 0] for chunk in chunks if chunk.kind == "eeg"])
    assert (np.diff(numbers) > 0).all()
    _, times = collect(source, 50)["eeg"]
    assert times[0] > chunks[-1].times[-1] + 0.4


def test_collecting_an_old_session_leaves_the_new_one_alive(opened, playback, caplog):
    setup = playback(np.arange(5000))
    (old,) = opened(**setup)
    old.close()
    (source,) = opened(**setup)
    with pytest.raises(UserError, match=r"ANOTHER_BOARD_IS_CREATED.*not in use"):
        opened(**setup)
    vars(old).pop("_link")
    gc.collect()
    collect(source, 300)
    assert "Reconnecting" not in caplog.text


def test_most_samples_lost_shows_in_the_received_rate(opened, playback, caplog, monkeypatch):
    monkeypatch.setattr(health, "RATE_WINDOW_S", 0.5)
    (source,) = opened(**playback(np.arange(20_000).reshape(-1, 10)[::5].ravel()))
    wait_for(lambda: source.read(0.05) and "samples a second, not 1000" in caplog.text)


def test_two_boards_have_their_own_settings(opened, playback):
    setup = playback(np.arange(2000), emg_board={"emg": {"biceps": 3}}) | {"emg": "brainflow:-1"}
    eeg, emg = opened(**setup)
    assert [(s.rate_hz, len(s.channels)) for s in eeg.streams + emg.streams] == [(1000, 32), (250, 1)]
    assert collect(emg, 10)["emg"][0].shape[1] == 1


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"master_board": None}, "needs master_board"),
        ({"master_board": "cyton", "eeg": {"C3": 1}, "emg": {"flexor": 2}}, "62 columns.* has 24"),
        ({"file": "absent.csv"}, "Cannot read 'absent.csv'"),
        ({"emg": {"flexor": 60}}, "no sEMG on row 60"),
        ({"emg": {"flexor": 1}}, "'E1' and 'flexor' are both on row 1"),
        ({"rate_hz": 1e6}, "a steady rate of 50 to 50000 Hz"),
    ],
)
def test_mistakes_are_named(opened, playback, settings, words):
    with pytest.raises(UserError, match=words):
        opened(**playback(np.arange(10), **settings))


def test_a_board_is_found_by_name_or_id():
    assert {find_board(name) for name in ("cyton_daisy", "CYTON_DAISY_BOARD", "Cyton-Daisy", "2", 2)} == {
        ("cyton_daisy", 2)
    }
    with pytest.raises(UserError, match="Did you mean cyton"):
        find_board("cytn")


def test_built_in_channel_names_are_not_trusted():
    def cyton(**settings):
        devices = find_devices(load_setup(None, eeg="brainflow:cyton", brainflow=settings))
        return next(device for device in devices if device.source == "brainflow:cyton")

    assert "which electrode is on which row (1 to 8)" in cyton().problem
    assert cyton(eeg={"Oz": 1}).streams[0].channels == ("Oz",)


@pytest.mark.parametrize(
    ("board", "master", "value", "microvolts"),
    [("ant_neuro_ee_214", None, 25e-6, 25), ("streaming", "ant_neuro_ee_214", 25e-6, 25),
     ("cyton", None, 25, 25), ("gforce_pro", None, 2048, 0), ("gforce_dual", None, 1948, -101.8),
     ("streaming", "gforce_pro", 2148, 101.8)],
)  # fmt: skip
def test_volts_and_counts_become_microvolts(board, master, value, microvolts):
    layout = describe(board, BoardSettings(master_board=master, emg={"flexor": 1}), ["emg"]).layout
    (chunk,) = layout.chunks(np.full((1, 62), float(value)), np.zeros(1))
    assert chunk.samples == pytest.approx(microvolts, abs=0.05)


def test_only_a_cyton_itself_is_told_to_leave_its_daisy_out():
    def commands(board, **settings):
        return describe(board, BoardSettings(eeg={"C3": 1}, commands=["x"], **settings), ["eeg"]).commands

    assert commands("cyton") == commands("cyton_wifi") == ("c", "x")
    assert commands("cyton_daisy") == commands("streaming", master_board="cyton") == ("x",)


def test_a_refused_command_is_reported_and_the_board_let_go(opened):
    # The synthetic board repeats what it is sent, so it can be made to answer as a Cyton does.
    with pytest.raises(UserError, match=r"refuses the command .*Failure: too few chars\. Check commands"):
        opened(eeg="brainflow:synthetic", brainflow={"commands": ["Failure: too few chars$$$"]})
    assert opened(eeg="brainflow:synthetic", brainflow={"commands": ["Success: Channel set for 3$$$"]})


def test_the_rate_need_be_given_only_once(opened, monkeypatch):
    ant = BoardSettings(eeg={"C3": 1}, commands=["sampling_rate:500"])
    assert describe("ant_neuro_ee_214", ant, ["eeg"]).layout.rate_hz == 500
    monkeypatch.setattr(load().BoardShim, "get_board_sampling_rate", lambda _: 400)
    for settings, rate_hz in [({}, 400), ({"rate_hz": 300}, 300)]:
        (source,) = opened(eeg="brainflow:synthetic", brainflow=settings)
        assert source.streams[0].rate_hz == rate_hz
        source.close()


def test_a_ganglions_lost_packets_are_gaps(opened, tmp_path):
    numbers = np.delete(np.arange(600), [150, 151, 198, 199, 200, 201])
    rows = np.zeros((len(numbers), load().BoardShim.get_num_rows(1)))
    rows[:, 0], rows[:, 1], rows[:, -2] = 100 + numbers // 2 % 100, numbers, 1.7e9 + numbers // 2 / 100
    np.savetxt(tmp_path / "ganglion.csv", rows, "%.6f", "\t")
    board = {"file": str(tmp_path / "ganglion.csv"), "master_board": "ganglion", "eeg": {"C3": 1}}
    samples, times = collect(opened(eeg=PLAYBACK, brainflow=board)[0], 220)["eeg"]
    periods = dict(zip(samples[1:, 0].tolist(), np.rint(np.diff(times) * 200), strict=True))
    assert periods[152] >= 3 and periods[202] >= 5
    assert np.median(list(periods.values())) == 1


def test_a_boards_inputs_are_known_before_they_are_named():
    ant = inputs("ant_neuro_ee_214", BoardSettings())
    assert [column.kind for column in ant] == ["eeg"] * 32 + ["emg"] * 24
    assert {(column.name, column.scale) for column in ant} == {("", 1e6)}
    (cyton,) = (d for d in find_devices(load_setup(None, eeg="brainflow:cyton")) if "cyton" in d.source)
    assert cyton.problem and [column.place for column in cyton.inputs] == list(range(1, 9))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who has a port open")
def test_a_port_that_does_not_open_is_blamed_on_its_real_cause(tmp_path, cleanup):
    assert "There is no port" in port_trouble(str(tmp_path / "ttyUSB9"))
    ends = os.openpty()
    for end in ends:
        cleanup.callback(os.close, end)
    holder = cleanup.enter_context(subprocess.Popen(["sleep", "60"], stdin=ends[1]))
    cleanup.callback(holder.kill)
    assert 'Another program has the port open: "sleep"' in port_trouble(os.ttyname(ends[1]))
