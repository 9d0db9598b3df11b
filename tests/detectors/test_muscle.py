"""The muscle detector, on simulated sEMG."""

from dataclasses import replace

import numpy as np
import pytest

from rtbci import api
from rtbci.stream.signals import REST, Chunk, Marker
from tests.support.arm import Session, T, flexing, muscles, noise, white
from tests.support.signals import model, recording


def test_a_long_attempt_does_not_become_rest():
    session = Session(flexing(3, 50, 0.6), 53)
    assert [session.commands(*span) for span in ((0, 3), (3.5, 50), (50.5, 53))] == [
        {REST},
        {"flexion"},
        {REST},
    ]


MISHAPS = {
    "tone": lambda rows, _: muscles(np.outer(T[rows].clip(0, 30) / 30, [0.5, 0]), rows, seed=2),
    "gain": lambda rows, _: noise(2)[rows] * T[rows, None],
    "whine": lambda rows, _: 300 * np.sin(2 * np.pi * 137 * T[rows, None]) * (T[rows, None] > 5),
    "heart": lambda rows, _: 900 * (beat := (T[rows, None] % 0.9 - 0.4) / 0.012) * np.exp(-(beat**2)),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_mishap_starts_nothing_and_an_attempt_still_does(mishap):
    session = Session(flexing(35, 38, 1.4), 41, MISHAPS[mishap])
    assert [session.commands(*span) for span in ((0, 35), (35.6, 38), (38.6, 41))] == [
        {REST},
        {"flexion"},
        {REST},
    ]
    assert ("flexor" in " ".join(session.steps[260][-1].adaptation)) == (mishap in ("tone", "gain"))


def test_a_session_that_begins_with_tone_starts_nothing():
    assert Session(flexing(0, 9, 0.6), 8).commands() == {REST}


def test_a_loose_lead_holds_the_robot_and_says_why():
    session = Session(flexing(0, 0), 12, lambda rows, _: white(rows, [0, 200 * (rows.start > 3000)]))
    assert session.commands() == {REST}
    assert all(step.problems == {"emg": {"extensor": "noise"}} for t, *_, step in session.steps if t > 3.5)
    assert "noise unlike a muscle's signal" in session.steps[-1][2]


def test_a_faint_contraction_needs_a_cue_and_a_cue_needs_a_contraction():
    faint, cues = flexing(3, 7, 0.16), [Marker(3, 4, "flexion")]
    assert Session(faint, 8).commands() == {REST} and Session(faint, 8, cues=cues).commands(4.2, 6.8) == {
        "flexion"
    }
    assert Session(flexing(0, 0), 8, cues=cues).commands() == {REST}
    assert Session(faint, 8, cues=[Marker(3, 4, "extension")]).commands() == {REST}


def test_a_faint_contraction_starts_the_robot_only_if_the_eeg_agrees():
    def started(brain):
        muscles_only = recording(trials=3, start_s=2.5).track("emg")
        source = replace(brain, tracks=(brain.track("eeg"), muscles_only))
        return np.mean([step["command"] != REST for step in api.decode(doubting, source)])

    detector = model().muscle
    doubting = replace(
        model(), muscle=replace(detector, onset=replace(detector.onset, start=10 * detector.onset.start))
    )
    trying, idle = (
        recording(labels, trials=3, start_s=2.5) for labels in (("flexion", "extension"), (REST, REST))
    )
    assert (
        model().fusions[0].rule == "hybrid" and started(trying) > 0.1 and started(trying) > 2 * started(idle)
    )


def test_thresholds_follow_fatigue_within_bounds_only_on_cues_and_can_be_put_back():
    def tired(t):
        return [0.2 * (t % 6 >= 3), 0]

    cues = [Marker(3 + 6 * n, 3, "flexion") for n in range(14)]
    session = Session(tired, 84, cues=cues)
    assert session.steps[-1][-1].adaptation == (
        "flexion has grown weaker, and now starts at 50% of the calibrated effort.",
    )
    assert Session(flexing(3, 30), 30).steps[-1][-1].adaptation == ()
    session.pipeline.undo_adaptation()
    rows = slice(84_010, 84_260)
    after = session.pipeline.feed(Chunk("emg", np.float32(muscles([0, 0], rows)), T[rows]))[-1]
    assert "weaker" not in " ".join(after.adaptation)
