"""A table's time is found from its values, whatever its columns are called."""

from datetime import datetime, timedelta
from itertools import zip_longest

import numpy as np
import pytest

from rtbci.common.errors import UserError
from rtbci_drivers.files.read import read_recording
from rtbci_drivers.files.settings import FileSettings
from tests.support.formats import markers_of

X = np.random.default_rng(2).normal(0, 30, (3000, 2)).round(2)
KEPT = np.r_[:1200, 1450:3000]


def read(tmp_path, rows, name="a.csv", **settings):
    (tmp_path / name).write_text("".join(";".join(map(str, row)) + "\n" for row in rows), "utf-8")
    return read_recording(tmp_path / name, FileSettings(**settings))


def with_column(title, cell, rows=KEPT):
    return [[title, "a (uV)", "b (uV)"], *([cell(n), *X[n]] for n in rows)]


def assert_read(recording, rows=KEPT, rate_hz=500):
    track = recording.track("emg")
    assert (track.info.channels, track.info.rate_hz) == (("a", "b"), rate_hz)
    np.testing.assert_allclose(track.whole().samples, X[rows], atol=1e-4)
    np.testing.assert_allclose(track.whole().times, rows / rate_hz, atol=1e-3)


def dated(form, start=datetime(2026, 1, 31, 23, 59, 58)):
    return lambda n: (start + timedelta(seconds=n / 500)).strftime(form)


@pytest.mark.parametrize("rate_hz", [None, 500])
@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("Temps (s)", lambda n: n / 500),
        ("Czas [ms]", lambda n: 2 * n),
        ("時刻\uff08ms\uff09", lambda n: 2 * n),
        ("tempo_us", lambda n: 2000 * n + 77),
        ("Dauer/min", lambda n: n / 30_000),
        ("时间", lambda n: 12 + n / 500),
        ("Время (секунды)", lambda n: n / 500),
        ("", lambda n: n / 500),
        ("Tijd EMG 1", lambda n: n / 500),
        ("recibido", lambda n: 1_770_000_000_000 + 2 * n),
        ("Fecha", dated("%d/%m/%Y %H:%M:%S,%f")),
        ("timestamp", dated("%Y-%m-%dT%H:%M:%S.%f+01:00")),
        ("Time", dated("%m/%d/%y %I:%M:%S.%f %p", datetime(2026, 1, 1, 12, 59, 58))),
        ("Uhr", lambda n: f"10:00:{n // 500:02}:{n % 500 * 2:03}"),
        ("", dated("0 days 00:%M:%S.%f", datetime(2026, 1, 1))),
    ],
)
def test_a_time_column_gives_the_rate_and_the_gaps(tmp_path, title, cell, rate_hz):
    assert_read(read(tmp_path, with_column(title, cell), kind={"*": "emg"}, rate_hz=rate_hz))


def test_a_unit_that_had_to_be_assumed_is_said(tmp_path, caplog):
    read(tmp_path, with_column("Temps (s)", lambda n: n / 500), kind={"*": "emg"})
    assert not caplog.text
    read(tmp_path, with_column("Temps", lambda n: n / 500), kind={"*": "emg"})
    assert '"Temps" is taken for the time in seconds, at 500 Hz' in caplog.text


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        (lambda n: n + 1, 'only whole numbers or seconds in "Bild"'),
        (lambda n: n // 10, 'only whole numbers or seconds in "Bild"'),
        (lambda n: n % 2, 'only whole numbers or seconds in "Bild"'),
        (lambda n: n % 256, 'only whole numbers or seconds in "Bild"'),
        (dated("%H:%M:%S"), 'only whole numbers or seconds in "Bild"'),
        (lambda n: 2 * n, '"Bild" are 2 apart, in no stated unit'),
    ],
)
def test_what_gives_no_rate_is_named_and_is_no_signal(tmp_path, cell, cause):
    rows = with_column("Bild", cell, every := np.arange(3000))
    with pytest.raises(UserError, match=f"{cause}.*--rate"):
        read(tmp_path, rows, kind={"*": "emg"})
    assert_read(read(tmp_path, rows, kind={"*": "emg"}, unit="uV", rate_hz=500), every)


@pytest.mark.parametrize("cell", [lambda n: n, lambda n: n // 10, lambda n: n % 256])
def test_frames_that_were_skipped_are_a_gap(tmp_path, cell):
    assert_read(read(tmp_path, with_column("Cuadro", cell), kind={"*": "emg"}, rate_hz=500))


@pytest.mark.parametrize("unit", ["s", "mV"])
def test_a_unit_in_every_cell_is_named(tmp_path, unit):
    with pytest.raises(UserError, match=f' {unit}" is no plain number'):
        read(tmp_path, with_column("x", lambda n: f"{n / 500} {unit}"), rate_hz=500)


def test_a_row_of_units_may_give_only_that_of_time(tmp_path):
    header, *rows = with_column("Czas", lambda n: 2 * n)
    assert_read(read(tmp_path, [header, ["ms", "-", ""], *rows], kind={"*": "emg"}))


def test_a_rate_that_contradicts_a_column_is_refused_or_if_that_may_be_no_time_obeyed(tmp_path, caplog):
    with pytest.raises(UserError, match=r'"Temps \(s\)" are 0\.002 apart, which does not fit 250 Hz'):
        read(tmp_path, with_column("Temps (s)", lambda n: n / 500), rate_hz=250)
    rows = with_column("Winkel", lambda n: n / 500, every := np.arange(3000))
    assert_read(read(tmp_path, rows, kind={"*": "emg"}, rate_hz=250), every, 250)
    assert '"Winkel" rises by 0.002 a row' in caplog.text


@pytest.mark.parametrize(
    ("title", "cell"), [("Tid", lambda n: n % 125 / 500), ("ms", lambda n: 2 * n % 1000)]
)
def test_times_that_start_again_and_again_are_put_end_to_end(tmp_path, title, cell):
    assert_read(read(tmp_path, with_column(title, cell, every := np.arange(3000)), kind={"*": "emg"}), every)


def test_unix_times_may_jitter_by_more_than_a_sample(tmp_path):
    jitter = np.random.default_rng(0).uniform(0, 0.005, 3000)
    assert_read(
        read(tmp_path, with_column("Heure", lambda n: 1.77e9 + n / 500 + jitter[n]), kind={"*": "emg"})
    )


@pytest.mark.parametrize(
    "values",
    [
        X[:, 0] + 5 * np.arange(3000),
        np.cumsum(X[:, 0]),
        9000 - 9000 * np.exp(-np.arange(3000) / 300),
        100 * np.sin(np.arange(3000) / 200),
        np.rint(X[:, 0] / 30),
        np.zeros(3000),
    ],
    ids=["drift", "walk", "settling", "slow", "counts", "flat"],
)
def test_a_signal_is_not_taken_for_a_time_or_a_counter(tmp_path, values):
    rows = [["a", "b"], *np.c_[values, X[:, 1]].round(3)]
    assert read(tmp_path, rows, kind={"*": "emg"}, unit="uV", rate_hz=500).track("emg").info.channels == (
        "a",
        "b",
    )
    with pytest.raises(UserError, match="no column holds times"):
        read(tmp_path, rows, kind={"*": "emg"}, unit="uV")


@pytest.mark.parametrize("title", ["Counter", "Nr"])
@pytest.mark.parametrize("first", [400, 1000])
def test_a_counter_that_restarts_is_a_short_gap_and_that_is_said(tmp_path, caplog, title, first):
    rows = with_column(title, lambda n: n if n < first else n - first, np.arange(3000))
    times = read(tmp_path, rows, kind={"*": "emg"}, rate_hz=500).track("emg").whole().times
    np.testing.assert_allclose(times, np.r_[:first, first + 500 : 3500] / 500)
    assert f"counter restarts, first after {first} samples" in caplog.text


def sensors(*described, filler="", time_last=False):
    """Side by side: each is a title, a rate, a start and a length in seconds."""
    order = -1 if time_last else 1
    columns = [
        [
            ("Zeit (s)", title)[::order],
            *((round(start + n / hz, 7), X[n, 0])[::order] for n in range(round(s * hz))),
        ]
        for title, hz, start, s in described
    ]
    return [sum(row, ()) for row in zip_longest(*columns, fillvalue=(filler, filler))]


@pytest.mark.parametrize("layout", [{}, {"filler": 0}, {"time_last": True}])
@pytest.mark.parametrize(("hz", "start", "length_s"), [(148.15, 0, 2), (500, 0, 4), (1000, 0.25, 2)])
def test_each_sensor_keeps_its_own_time_column(tmp_path, layout, hz, start, length_s):
    rows = sensors(
        ("EMG 1 (uV)", 1000, 0, 2), ("ACC X", hz, start, length_s), ("EMG 2 (uV)", 1000, 0, 2), **layout
    )
    emg, other = read(tmp_path, rows).tracks
    assert (emg.info.channels, emg.info.rate_hz, emg.n_samples) == (("EMG 1", "EMG 2"), 1000, 2000)
    assert (other.info.channels, other.info.rate_hz) == (("ACC X",), pytest.approx(hz, abs=0.01))
    np.testing.assert_allclose(other.whole().times, start + np.arange(round(length_s * hz)) / hz, atol=1e-4)


def test_a_channel_numbered_0_keeps_its_name_and_its_unit(tmp_path):
    track = read(tmp_path, [["Unit: uV"], ["EMG 0", "EMG_1"], *X], rate_hz=500).track("emg")
    assert track.info.channels == ("EMG 0", "EMG_1")
    np.testing.assert_allclose(track.whole().samples, X, atol=1e-4)


def test_time_columns_that_disagree_and_have_no_unit_are_refused(tmp_path):
    rows = [["Time", "EMG 1 (uV)", "Time.1", "EMG 2 (uV)"], *([n / 2, a, n, b] for n, (a, b) in enumerate(X))]
    with pytest.raises(UserError, match="in no stated unit"):
        read(tmp_path, rows, rate_hz=2000)


def test_one_clock_in_two_units_is_one_stream(tmp_path):
    rows = [
        ["t (s)", "a (uV)", "Reloj (ms)", "b (uV)"],
        *([n / 500, X[n, 0], 9e3 + 2 * n, X[n, 1]] for n in KEPT),
    ]
    assert_read(read(tmp_path, rows, kind={"*": "emg"}))


@pytest.mark.parametrize("place", [1, 2, 3])
@pytest.mark.parametrize(
    ("title", "cell"),
    [("Last event (s)", lambda n: "" if n % 50 else n / 500), ("Timestamp", dated("%H:%M:%S.%f"))],
)
def test_a_further_column_of_times_does_not_displace_the_first(tmp_path, place, title, cell):
    rows = with_column("Elapsed (s)", lambda n: 1 + n / 500)
    for row, added in zip(rows, [title, *map(cell, KEPT // 2 * 2)], strict=True):
        row.insert(place, added)
    assert_read(read(tmp_path, rows, kind={"a": "emg", "b": "emg"}))


def test_the_indexes_that_pandas_adds_at_each_saving_are_no_signals(tmp_path):
    titles = ["", "Unnamed: 0.1", "Unnamed: 0", "a", "b"]
    rows = [titles, *([n, n, n, *X[n]] for n in range(3000))]
    assert_read(read(tmp_path, rows, kind={"*": "emg"}, unit="uV", rate_hz=500), np.arange(3000))


@pytest.mark.parametrize("has_index", [True, False])
@pytest.mark.parametrize("has_header", [True, False])
def test_brainflow_s_array_as_pandas_saves_it(tmp_path, has_header, has_index):
    array = np.zeros((600, 15))  # a Ganglion's
    array[:, 0], array[:, 1:3], array[:, 13] = (
        np.arange(600) // 2 % 100,
        X[:600],
        1.7e9 + np.arange(600) / 200,
    )
    array[100, 14] = 5
    rows = [["", *range(15)]] * has_header + [[n, *row] for n, row in enumerate(array)]
    recording = read(tmp_path, [row[not has_index :] for row in rows], board="ganglion")
    np.testing.assert_allclose(recording.track("eeg").whole().samples[:, :2], X[:600], atol=1e-4)
    assert markers_of(recording) == [(0.5, 0, "5")]
