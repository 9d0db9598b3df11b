"""What the screens say, beside what the engine does."""

import pytest

from rtbci.control.dose import Dose
from rtbci.control.limits import GENTLE
from rtbci.session import events
from rtbci.session.settings import SafetySettings
from rtbci.stream.signals import REST
from rtbci_calibration.protocols.protocol import load_protocol
from rtbci_calibration.wizard.situation import Scene, situation, uncued
from tests.support.joint import ENDS, JointBench, assist
from tests.support.scripted import status_of

WRIST = load_protocol("wrist")


def said(bench, **scene):
    return situation(status_of(bench), Scene(WRIST, **scene))


def test_the_banner_of_a_spasm_goes_before_the_way_back_begins():
    bench = JointBench(assist=assist()).armed()
    bench.run(1, "flexion")
    bench.pipeline.alarm = "spasm"
    bench.run(1)
    assert said(bench)["banner"]["headline"] == "Spasm: the robot is holding still"
    bench.pipeline.alarm = None
    assert "brings the joint back to" in said(bench.until("return"))["banner"]["explanation"]


@pytest.mark.parametrize(("verdict", "words"), [("redo", "never assisted"), ("cues-only", "within its cue")])
def test_a_movement_s_verdict_is_named_and_the_patient_is_not_invited_to_make_it(verdict, words):
    free = said(JointBench().armed(), cues_wanted=True)
    assert "Any movement" in free["mode"]["text"] and free["instruction"][0] == "move_freely"
    bench = JointBench(restricted={"extension": verdict}, safety=SafetySettings(enforce_verdict=True)).armed()
    for wanted in (True, False):
        text = said(bench, cues_wanted=wanted)["mode"]["text"]
        assert f'{words}: "extension"' in text and "Any movement" not in text and "at will" not in text
    (flexion,) = (own for own in WRIST.movements if own.label == "flexion")
    assert said(bench)["instruction"][0] == f"cue:{flexion.say}"
    bench.give(events.Set(limits={"cue_gated": True}))
    assert said(bench)["instruction"][0] == "relax"


def test_a_movement_with_no_room_is_not_cued_and_that_is_said():
    bench = JointBench(-0.38, assist=assist(start=-0.38)).armed()
    assert uncued(status_of(bench), WRIST.labels) == ["extension"]
    assert 'at its end: "extension"' in said(bench)["mode"]["text"]


def test_a_joint_that_is_not_back_after_the_dose_is_named():
    bench = JointBench(assist=assist(mode="complete"), dose=Dose(repetitions=1, sets=1)).armed()
    bench.cued()
    bench.until("return").give(events.Stop())
    bench.run(1)
    assert "not back at the start" in said(bench)["banner"]["explanation"]
    bench.give(events.Arm())
    bench.run(10)
    assert said(bench)["banner"]["explanation"] == "The robot is disarmed."


def test_a_completion_that_runs_out_of_time_is_told_until_the_limits_change():
    wide = assist(mode="complete", ends=ENDS | {"flexion": 0.95})
    bench = JointBench(travel_per_s=0.5, assist=wide, limits=GENTLE).armed()
    assert said(bench)["remarks"] == []
    bench.cued()
    bench.run(20, REST)
    assert "Raise Top speed or Longest movement" in said(bench)["remarks"][0]
    bench.give(events.Set(limits={"longest_movement_s": 10}))
    assert said(bench)["remarks"] == []


def test_a_model_with_no_semg_is_said_to_guide_blindly():
    bench = JointBench(assist=assist()).armed()
    bench.engine.model.montages.pop("emg")
    assert "without feeling a spasm" in said(bench)["remarks"][0]


def test_unanswered_cues_of_a_try_out_are_told_there_and_not_in_the_session():
    bench = JointBench().connect()
    for _ in range(5):
        assert bench.run(3) and said(bench, try_out=True)["unanswered"] is None
        bench.give(events.Cue(label="extension", duration=2))
    bench.run(3)
    assert 'for "extension" has gone unanswered' in said(bench, try_out=True)["unanswered"]
    assert said(bench)["unanswered"] is None
