"""Trigger channels, held against MNE's `find_events`."""

import mne
import numpy as np
import pytest

from rtbci_drivers.files.contents import Block, Channel
from rtbci_drivers.files.read import read_recording
from rtbci_drivers.files.settings import FileSettings
from rtbci_drivers.files.triggers import trigger_markers

RATE = 1000


def events(codes):
    block = Block.of([Channel("Status")], RATE, np.array(codes)[:, None], np.arange(len(codes)) / RATE)
    return [(round(marker.onset * RATE), int(marker.label)) for marker in trigger_markers(block, 0)]


def by_mne(codes, **options):
    raw = mne.io.RawArray([codes], mne.create_info(["STI"], RATE, "stim"), verbose="error")
    return [(at, code) for at, _, code in mne.find_events(raw, verbose="error", **options).tolist()]


def port(rng, rise, fall):
    """150 pulses on eight lines, each of which may rise and fall some samples late."""
    codes = np.zeros(60_400, int)
    for onset in range(399, 60_000, 400):  # one of them lies across the end of the first piece that is read
        for bit in np.flatnonzero(np.unpackbits(np.uint8([rng.integers(1, 256)]))):
            codes[onset + rng.integers(rise + 1) : onset + 10 + rng.integers(fall + 1)] += 1 << bit
    return codes


@pytest.mark.parametrize(("rise", "fall"), [(0, 0), (0, 1), (1, 0), (1, 1), (0, 4)])
def test_lines_that_switch_out_of_step_give_the_events_of_mne(rise, fall):
    codes = port(np.random.default_rng(rise + fall), rise, fall)
    assert len(events(codes)) == 150
    assert events(codes) == by_mne(codes, min_duration=2 * rise / RATE)


def test_lines_that_idle_high_give_the_same_onsets():
    codes = port(np.random.default_rng(0), 1, 1)
    assert events(511 - codes) == [(at, 511 - code) for at, code in events(codes)]


def test_a_code_that_overshoots_for_a_sample_is_read_as_it_settles():
    codes = np.repeat([0, 3, 2, 0], [50, 1, 10, 50])
    assert events(codes) == by_mne(codes, min_duration=2 / RATE) == [(51, 2)]


def test_pulses_of_one_sample_count():
    codes = [0, 3, 0, 0, 1, 0, 2, 0]
    assert events(codes) == by_mne(codes) == [(1, 3), (4, 1), (6, 2)]


def test_states_count_also_where_they_fall_and_not_what_lies_between_them():
    clean = np.repeat([0, 1, 2, 1, 3, 2, 0], 500)
    glitched = clean.copy()
    glitched[[999, 1499, 2250]] = 3, 3, 1
    assert events(glitched) == by_mne(clean, consecutive=True) and len(events(clean)) == 5


@pytest.mark.parametrize("column", ["Trigger", "port"])
def test_a_table_s_codes_are_read_in_the_same_way(tmp_path, column):
    codes = port(np.random.default_rng(1), 0, 1)[:4200]
    rows = [f"{n / RATE},{n % 7},{code}" for n, code in enumerate(codes)]
    (path := tmp_path / "a.csv").write_text("\n".join([f"time,C3 (uV),{column}", *rows, ""]))
    markers = read_recording(path, FileSettings(labels=column)).markers
    assert [(round(m.onset * RATE), int(m.label)) for m in markers] == by_mne(codes)
