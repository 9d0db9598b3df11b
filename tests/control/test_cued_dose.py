"""A dose of cues, catch cues, the movement after a miss, and what the patient is shown of a cue."""

from dataclasses import replace

import pytest

from rtbci.common.errors import UserError
from rtbci.control.dose import Dose
from rtbci.control.gauge import FULL
from rtbci.control.guidance import ANNOUNCED_S
from rtbci.control.limits import Limits
from rtbci.detectors.detection import Criterion
from rtbci.session import events
from rtbci.stream.signals import CATCH, REST, STEP_S
from rtbci_calibration.wizard.situation import Scene, situation
from tests.control.test_sham import COMPLETE, WRIST
from tests.support.joint import ENDS, JointBench, assist, phases
from tests.support.scripted import Controlled, decision, moved, status_of


def miss(bench, label="flexion", **cue):
    bench.give(events.Cue(label=label, duration=2, **cue))
    return bench.run(2 + 2 * STEP_S, REST)


def totals(bench, *names):
    return [bench.engine.counter.totals[name] for name in names]


def said(bench):
    status = status_of(bench)
    return situation(status, Scene(WRIST, status["cue"]))


@pytest.mark.parametrize("mode", ["follow", "complete"])
@pytest.mark.parametrize(("counts", "n_cues"), [("cues", 4), ("repetitions", 8)])
def test_a_dose_of_cues_ends_after_its_cues_however_they_are_answered(mode, counts, n_cues):
    dose = Dose(repetitions=2, sets=2, break_s=0, counts=counts)
    bench, given = JointBench(assist=assist(mode=mode), dose=dose).armed(), 0
    while bench.state == "armed":
        bench.repetition() if given % 2 else miss(bench) and bench.run(1)
        given += 1
    assert totals(bench, "attempts", "assisted") == [n_cues, n_cues // 2] and given == n_cues
    assert bench.engine.safety.disarmed_for == "dose"


def test_a_visit_s_second_session_goes_on_with_the_dose():
    dose = Dose(repetitions=3, sets=2, counts="cues")
    status = JointBench(dose=dose, dose_given=4).engine.dose(0)
    assert (status["set"], status["count"], status["done"]) == (2, 1, False)


def test_a_catch_cue_counts_the_robot_s_starts_and_is_no_attempt():
    bench = JointBench(assist=COMPLETE, dose=Dose(repetitions=1, sets=1, counts="cues")).armed()
    assert not moved(miss(bench, catch=True)) and said(bench)["instruction"][0] != "good_try"
    bench.run(1)
    bench.give(events.Cue(label="flexion", duration=2, catch=True))
    assert (bench.engine.cue.label, status_of(bench)["gauge"]) == (CATCH, None)
    assert phases(bench.run(0.5, "flexion") + bench.run(8, REST)) == ["complete", "return"]
    assert totals(bench, "catch_cues", "catch_starts", "attempts", "assisted") == [2, 1, 0, 0]
    assert bench.state == "armed" and bench.engine.dose(bench.t)["count"] == 0


def missed(**terms):
    bench = JointBench(assist=COMPLETE, limits=Limits(top_speed=0.3), moves_after_miss=True, **terms).armed()
    assert not moved(miss(bench))
    return bench


def test_a_missed_movement_is_announced_made_and_counted_apart_also_at_the_end_of_the_dose():
    bench = missed(dose=Dose(repetitions=1, sets=1, counts="cues"))
    assert said(bench)["instruction"][0] == "passive" and "about to" in said(bench)["banner"]["explanation"]
    assert not moved(bench.run(ANNOUNCED_S - 2 * STEP_S)) and status_of(bench)["busy"]
    bench.until("complete")
    assert "missed cue" in said(bench)["banner"]["explanation"] and bench.steps[-1].unearned
    assert phases(bench.run(12)) == ["complete", "return"]
    assert max(bench.track) == pytest.approx(ENDS["flexion"], abs=0.05)
    assert totals(bench, "attempts", "assisted", "unearned", "active_s") == [1, 0, 1, 0]
    assert bench.engine.safety.disarmed_for == "dose"


@pytest.mark.parametrize(
    "event", [events.Stop(), events.Disarm(), events.Cue(label="extension", duration=1), "spasm"], ids=str
)
def test_the_announced_movement_is_called_off(event):
    bench = missed()
    if event == "spasm":
        bench.pipeline.alarm = event
    else:
        bench.give(event)
    bench.run(0.5)
    bench.pipeline.alarm = None
    bench.give(events.Arm())
    assert "flexion" not in {command.command for command in bench.run(2.5)}


def test_a_cue_with_a_spasm_and_a_catch_cue_get_no_movement_after_them():
    bench = JointBench(assist=COMPLETE, moves_after_miss=True).armed()
    bench.give(events.Cue(label="flexion", duration=2))
    bench.pipeline.alarm = "spasm"
    bench.run(0.5)
    bench.pipeline.alarm = None
    assert not moved(bench.run(6) + miss(bench, catch=True) + bench.run(4))
    assert moved(miss(bench) + bench.run(4))


def test_a_missed_movement_needs_a_range():
    with pytest.raises(UserError, match="only within a range"):
        JointBench(moves_after_miss=True)


def test_a_miss_is_answered_kindly_for_a_moment_and_a_success_is_not():
    bench = JointBench(assist=COMPLETE).armed()
    miss(bench)
    assert said(bench)["instruction"] == ("good_try", "heart")
    bench.run(2)
    assert said(bench)["instruction"][0] == "relax"
    bench.repetition()
    assert status_of(bench)["miss"] is None


def test_the_gauge_grows_with_the_evidence_and_is_full_only_once_the_attempt_is_noticed():
    def levels(*scores):
        control = Controlled(Limits(cue_gated=True))
        for score in scores:
            made = decision(REST, t=1.0, effort=None)
            hysteresis = replace(made.free.hysteresis, onsets=(Criterion(2.0, 2 * STEP_S),))
            cued = made.free._replace(of=made.free.of | {"flexion": score}, hysteresis=hysteresis)
            control.step(replace(made, cued=cued), "flexion")
            yield control.state.tracking.gauge.level

    assert list(levels(-1, 0.5, 1.3, 0.1, 2.5, 2.5)) == [0, 1, 3, 3, FULL - 1, FULL]
    assert set(levels(-3, float("nan"), float("-inf"), 0)) == {0}
