import itertools
import re
from collections import Counter
from pathlib import Path

import pytest

from rtbci.common.errors import UserError
from rtbci.stream.signals import CATCH
from rtbci_calibration.protocols.protocol import flicker_hz, load_protocol, protocol_files
from tests.support.console import install_protocol

DOCS = Path(__file__).parents[3] / "docs" / "protocols.md"


def test_the_docs_table_describes_every_shipped_protocol():
    rows = re.findall(r"^\| (`.+?`) \|.+\| (\d+) \| (\d) \+ (\d) s \| (\d+) min \|$", DOCS.read_text(), re.M)
    told = {name: tuple(map(int, row[1:])) for row in rows for name in re.findall(r"`(.+?)`", row[0])}
    shipped = {name: load_protocol(name) for name in protocol_files()}
    assert told == {n: (p.trials, p.move_s, p.rest_s, round(p.duration_s / 60)) for n, p in shipped.items()}
    assert len(shipped) == 9
    assert len(shipped["imagery-ssvep"].movements) == 14


@pytest.mark.parametrize("seed", range(5))
def test_the_order_is_balanced_in_movement_and_effort(seed):
    order = load_protocol("wrist").order(seed)
    assert all(
        {a.label, b.label} == {"flexion", "extension"} for a, b in zip(order[::2], order[1::2], strict=True)
    )
    counts = Counter((trial.label, trial.effort) for trial in order)
    assert len(counts) == 6
    assert set(counts.values()) == {3, 4}


def test_the_order_depends_on_the_seed_alone():
    wrist = load_protocol("wrist")
    assert wrist.schedule(1) == wrist.schedule(1) != wrist.schedule(2)


def test_catch_trials_come_unforeseen_and_in_a_full_calibration_only():
    wrist = load_protocol("wrist")
    places = [[n for n, trial in enumerate(wrist.plan(seed)) if trial.label == CATCH] for seed in (1, 2)]
    assert places[0] != places[1] and len(places[0]) == wrist.catch_trials > 0
    assert CATCH not in {trial.label for trial in wrist.refresh_plan(1) + wrist.order(1)}
    assert wrist.schedule(1)[-1].onset + wrist.rest_s == wrist.duration_s


def test_a_schedule_alternates_movement_and_rest_with_no_gap():
    wrist = load_protocol("wrist").model_copy(update={"catch_trials": 0})
    cues = wrist.schedule(0)
    assert [(n, cue.label) for n, cue in enumerate(cues) if cue.duration == 30] == [
        (16, "rest"),
        (29, "rest"),
    ]
    assert [cue.label == "rest" for cue in cues if cue.duration != 30] == [False, True] * 22
    assert [n for n, cue in enumerate(cues) if cue.label == "rest:fist"] == [14, 30]
    assert all(a.onset + a.duration == b.onset for a, b in itertools.pairwise(cues))
    assert cues[-1].onset + cues[-1].duration == wrist.duration_s


def test_a_protocol_that_asks_for_no_long_rest_has_none(private_home):
    short = load_protocol(install_protocol(private_home))
    assert [(cue.onset, cue.duration) for cue in short.schedule(0)] == [(3 + 2 * n, 2) for n in range(16)]


@pytest.mark.parametrize("name", ["wrist", "imagery", "ssvep"])
def test_a_refresh_has_every_movement_once_within_half_a_minute(name):
    protocol = load_protocol(name)
    plan = protocol.refresh_plan(0)
    assert sorted(trial.label for trial in plan) == sorted(m.label for m in protocol.movements)
    assert 15 <= sum(map(protocol.length_s, plan)) <= 30
    assert {trial.effort for trial in plan} == {0.6 if name == "wrist" else None}


@pytest.mark.parametrize(
    ("name", "needing_eeg", "counts", "seconds"),
    [
        ("wrist", [], {"flexion": 1, "extension": 1}, 19),
        ("wrist", ["extension"], {"flexion": 1, "extension": 4}, 43),
        ("imagery", ["left", "right"], {"left": 4, "right": 4}, 67),
        ("ssvep", ["8Hz", "11Hz", "13Hz"], {"8Hz": 4, "11Hz": 4, "13Hz": 4}, 87),
    ],
)
def test_a_refresh_has_four_trials_of_each_movement_that_needs_the_eeg(name, needing_eeg, counts, seconds):
    protocol = load_protocol(name)
    for seed in range(5):
        assert Counter(trial.label for trial in protocol.refresh_plan(seed, needing_eeg)) == counts
    assert protocol.refresh_s(needing_eeg) == seconds


def test_labels_name_their_lights():
    assert [flicker_hz(label) for label in ("13Hz", "left+8.5hz", "left", "Hz")] == [13, 8.5, None, None]
    assert load_protocol("imagery-ssvep").lights_hz == [8, 9, 11, 13]
    assert load_protocol("wrist").lights_hz == []


def test_a_clinics_protocol_replaces_its_shipped_namesake(private_home):
    install_protocol(private_home, "wrist", title="Ours")
    assert load_protocol("wrist").title == "Ours"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_protocol_saved_by_notepad_reads_the_same(tmp_path, encoding):
    text = (
        protocol_files()["wrist"]
        .read_text()
        .replace("Lift your hand up", "Hand öffnen")
        .replace('"wrist"', '"Wrist"')
    )
    path = tmp_path / "own.toml"
    path.write_bytes(text.replace("\n", "\r\n").replace("rest_s = 4", "rest_s = 4,5").encode(encoding))
    protocol = load_protocol(path)
    assert (protocol.limb, protocol.rest_s, protocol.movements[1].say) == ("wrist", 4.5, "Hand öffnen")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trails": 5}, "Did you mean trials"),
        ({"trials": 1}, "line 3: trials"),
        ({"version": 2}, "Upgrade rtbci"),
        ({"trials": 200, "move_s": 30}, "the limit is 60"),
        ({"movements": [{"label": "Rest", "say": "x"}]}, "leave it out"),
        ({"movements": [{"label": "40Hz", "say": "x"}]}, "5 to 28 Hz"),
        ({"movements": [{"label": "<b>", "say": "x"}]}, "up to 24 letters"),
        ({"movements": [{"label": "up", "say": "x"}, {"label": "UP", "say": "y"}]}, "two movements"),
    ],
)
def test_a_mistake_is_named(private_home, changes, message):
    with pytest.raises(UserError, match=message):
        load_protocol(install_protocol(private_home, **changes))


@pytest.mark.parametrize("name", ["writs", "x" * 5000, "a\0b"], ids=["misspelt", "long", "null"])
def test_an_unknown_name_lists_the_known(name):
    with pytest.raises(UserError, match=r"one of: .*wrist"):
        load_protocol(name)
