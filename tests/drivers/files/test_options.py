"""An option is obeyed, or the user is told why not."""

import numpy as np
import pytest

from rtbci.stream.signals import Marker
from rtbci_drivers.files.read import read_recording
from rtbci_drivers.files.settings import FileSettings
from tests.support.formats import markers_of, save_csv, save_edf, save_fif

MINUTE = np.random.default_rng(0).normal(0, 30, (60 * 250, 4))


@pytest.fixture
def trials(tmp_path):
    def read(markers, **settings):
        path = save_edf(tmp_path / "a.edf", MINUTE, markers=[Marker(*marker) for marker in markers])
        return markers_of(read_recording(path, FileSettings(**settings)))

    return read


def rests(markers):
    return [(onset, round(onset + length, 3)) for onset, length, label in markers if label == "rest"]


@pytest.mark.parametrize("stored_s", [0, 0.004, 0.05, 1.25, 6])
def test_a_duration_and_an_offset_replace_any_stored_length(trials, stored_s, caplog):
    markers = [(2, stored_s, "1"), (10, stored_s, "2"), (20, 2, "BAD_blink")]
    named = {"1": "left", "2": "rest"}
    assert trials(markers, rename=named, duration_s=3, offset_s=0.5) == [(2.5, 3, "left"), (10.5, 3, "rest")]
    assert trials(markers, duration_s=3) == [(2, 3, "1"), (10, 3, "2")]
    assert not caplog.text


def test_an_offset_alone_moves_a_trial_whole(trials):
    assert trials([(2, 4, "left")], offset_s=-1) == [(1, 4, "left")]


def test_with_a_renaming_other_instants_stay_instants_and_other_trials_obey(trials):
    markers = [(0, 0, "1"), (5, 0.5, "right"), (10, 0.01, "beep"), (15, 0, "Rest")]
    assert trials(markers, duration_s=2, offset_s=0.25, rename={"1": "left"}) == [
        (0.25, 2, "left"), (5.25, 2, "right"), (10, 0.01, "beep"), (15.25, 2, "rest"),
    ]  # fmt: skip


def test_a_rest_of_its_own_length_among_instants_keeps_it_and_that_is_said(trials, caplog):
    assert trials([(0, 30, "rest"), (35, 0, "left")], duration_s=3) == [(0, 30, "rest"), (35, 3, "left")]
    assert "only its cues get --duration" in caplog.text


@pytest.mark.parametrize("save", [save_edf, save_fif])
def test_a_marker_of_one_sample_is_an_instant(tmp_path, save):
    path = save(tmp_path / ("a.edf" if save is save_edf else "a_raw.fif"), markers=[Marker(1, 0.004, "up")])
    assert markers_of(read_recording(path)) == [(1, 0, "up")]


def test_the_time_between_trials_can_be_taken_for_rest(trials, caplog):
    assert rests(trials([(0, 1, "up"), (2.5, 0.5, "down"), (3.5, 0.5, "up")], rest_between=True)) == [
        (1, 2.5)
    ]
    assert not caplog.text
    assert not rests(trials([(0, 1, "up"), (1.5, 1, "down")], rest_between=True))
    assert "--rest-between finds no" in caplog.text


@pytest.mark.parametrize(("stored_s", "duration_s"), [(3, None), (0, 3), (1.25, 3), (3, 2)])
def test_the_trials_of_a_dropped_class_are_no_rest(trials, stored_s, duration_s):
    markers = [
        (8 * n, stored_s, label) for n, label in enumerate(["feet", "up", "feet", "feet", "up", "feet"])
    ]
    found = trials(markers, rename={"feet": ""}, duration_s=duration_s, rest_between=True)
    assert rests(found) == [(11, 16), (19, 24), (27, 32)]


@pytest.mark.parametrize("part", [(-2, 5.5), (-2, 0), (1, 0), (3, 0)])
def test_a_dropped_marker_that_belongs_to_a_kept_trial_costs_no_rest(trials, part):
    markers = [m for t in (5, 15, 25) for m in [(t + part[0], part[1], "768"), (t, 0, "769")]]
    found = trials(markers, rename={"768": "", "769": "up"}, duration_s=3, rest_between=True)
    assert rests(found) == [(8, 15), (18, 25)]


def test_what_a_duration_cuts_off_an_attempt_is_no_rest(trials):
    found = trials([(0, 4, "up"), (8, 4, "up")], duration_s=2, offset_s=1.5, rest_between=True)
    assert found == [(1.5, 2, "up"), (4, 4, "rest"), (9.5, 2, "up")]


def test_a_marker_that_was_neither_renamed_nor_dropped_is_named_if_rest_follows_it(trials, caplog):
    trials([(0, 0, "1"), (8, 0, "3"), (16, 0, "1")], rename={"1": "up"}, duration_s=3, rest_between=True)
    assert 'after the markers "3" is taken for rest' in caplog.text


@pytest.mark.parametrize(
    ("save", "settings", "said"),
    [
        (save_edf, {"rate_hz": 500}, "own rate, 250 Hz, so --rate is not used"),
        (save_edf, {"streams": ("amp",)}, "--stream is not used"),
        (save_csv, {"board": "cyton"}, "--board is not used"),
        (save_edf, {"rate_hz": 250}, ""),
    ],
)
def test_an_option_that_cannot_apply_is_named(tmp_path, caplog, save, settings, said):
    read_recording(save(tmp_path / ("a.edf" if save is save_edf else "a.csv")), FileSettings(**settings))
    assert said in caplog.text if said else not caplog.text
