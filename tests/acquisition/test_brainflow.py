"""BrainFlow sources, on its own synthetic and playback boards. No other board is ever started."""

import gc

import numpy as np
import pytest

from rtbci.app.setup import load_setup
from rtbci.app.sources import find_devices
from rtbci.common.errors import UserError
from rtbci.stream.clock import now
from rtbci_drivers.amplifiers import amplifier, health
from rtbci_drivers.brainflow.description import describe
from rtbci_drivers.brainflow.library import find_board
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
    assert times[after] - times[after - 1] > 0.0015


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


def test_ant_neuro_volts_become_microvolts():
    layout = describe("ant_neuro_ee_214", BoardSettings(eeg={"C3": 1}), ["eeg"]).layout
    assert layout.chunks(np.full((1, 62), 25e-6), np.zeros(1))[0].samples == pytest.approx(25)
