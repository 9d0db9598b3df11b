"""The sham arm, judged by where a simulated joint went and by what the status gave away."""

import numpy as np
import pytest

from rtbci.common.errors import UserError
from rtbci.control.gauge import FULL
from rtbci.control.limits import Limits
from rtbci.control.sham import Allocation, Lot, Sham
from rtbci.session import events
from rtbci.stream.signals import REST, STEP_S, Marker
from rtbci_calibration.protocols.protocol import load_protocol
from rtbci_calibration.wizard.situation import Scene, situation
from tests.support.joint import ENDS, JointBench, assist, phases
from tests.support.scripted import moved, status_of
from tests.support.whole_session import MODELS, WholeSession

COMPLETE, WRIST = assist(mode="complete"), load_protocol("wrist")


def trial(arm, share=1.0, blinded=True, **terms):
    allocation = Allocation(arm=arm, sham=Sham(share=share, delay_s=(1, 1)), blinded=blinded)
    return JointBench(**{"assist": COMPLETE, "limits": Limits(top_speed=0.3)} | terms, allocation=allocation)


def under_way(arm):
    """The robot has completed for half a second: after an attempt, or in the sham arm after none."""
    bench = trial(arm).armed()
    bench.give(events.Cue(label="flexion", duration=4))
    bench.run(1, REST)
    bench.until("complete", "flexion" if arm == "active" else REST).run(0.5, REST)
    return bench


def lots(sham, seed, n, is_catch=False):
    lot = Lot()
    return [lot := lot.following(sham, seed, Marker(10 * k, 4, "flexion"), is_catch) for k in range(n)]


def test_the_lots_have_the_protocol_s_shares_and_delays_and_are_fixed_by_the_seed():
    sham = Sham(share=0.7, delay_s=(1, 1.2, 3), catch_share=0.1)
    delays_s = [lot.delay_s for lot in lots(sham, "a", 2000) if lot.delay_s]
    assert len(delays_s) / 2000 == pytest.approx(0.7, abs=0.03)
    assert np.quantile(delays_s, [0, 0.25, 0.5, 1]) == pytest.approx([1, 1.1, 1.2, 3], abs=0.1)
    assert np.mean([bool(lot.delay_s) for lot in lots(sham, "a", 2000, True)]) == pytest.approx(0.1, abs=0.02)
    assert lots(sham, "a", 20) == lots(sham, "a", 20) != lots(sham, "b", 20)
    assert len({sum(bool(lot.delay_s) for lot in lots(sham, str(visit), 30)) for visit in range(12)}) > 3


def test_a_sham_movement_needs_no_attempt_and_an_attempt_gets_none():
    bench = trial("sham").armed()
    bench.give(events.Cue(label="flexion", duration=4))
    assert not moved(bench.run(1 - STEP_S, REST)) and phases(bench.run(12)) == ["complete", "return"]
    assert max(bench.track) == pytest.approx(ENDS["flexion"], abs=0.05)
    assert {step.detected for step in bench.steps} == {REST}

    bench = trial("sham", share=0).armed()
    bench.give(events.Cue(label="flexion", duration=4))
    assert not moved(bench.run(5, "flexion")) and "flexion" in {step.detected for step in bench.steps}


def test_the_active_arm_moves_only_for_an_attempt():
    bench = trial("active").armed()
    bench.give(events.Cue(label="flexion", duration=4))
    assert not moved(bench.run(3, REST)) and moved(bench.run(0.5, "flexion"))


def test_a_lot_moves_nothing_without_a_cue_or_without_arming():
    bench = trial("sham").connect()
    bench.run(1)
    bench.give(events.Cue(label="flexion", duration=3))
    assert not moved(bench.run(4, REST)) and bench.give(events.Arm()) is None
    bench.give(events.Cue(label=REST, duration=3))
    assert not moved(bench.run(6, REST) + bench.run(2, "flexion"))
    assert "only within cues" in bench.give(events.Set(limits={"cue_gated": False}))


@pytest.mark.parametrize("arm", ["active", "sham"])
@pytest.mark.parametrize(
    ("terms", "why"),
    [
        ({"assist": None}, "Set the range"),
        ({"assist": assist()}, "completing"),
        ({"arm": True}, "by a person"),
    ],
)
def test_both_arms_are_refused_alike_without_a_range_or_a_person(arm, terms, why):
    allocation = Allocation(arm=arm, sham=Sham(share=1, delay_s=(1, 1)))
    with pytest.raises(UserError, match=why):
        JointBench(**{"assist": COMPLETE} | terms, allocation=allocation)


def spasm(bench):
    bench.pipeline.alarm = "spasm"


def clonus(bench):
    bench.pipeline.intent, bench.pipeline.alarm = "flexion", "clonus"


def pull(bench):
    bench.pipeline.intent = "extension"


def spoilt_window(bench):
    bench.pipeline.hold = "An electrode is loose."


def stop(bench):
    bench.give(events.Stop())


def lost_signal(bench):
    bench.faults["emg"] = "silent"


@pytest.mark.parametrize("trouble", [spasm, clonus, pull, spoilt_window, stop, lost_signal])
def test_what_stops_a_completion_stops_a_sham_movement_at_the_same_step(trouble):
    def afterwards(arm):
        trouble(bench := under_way(arm))
        return [(own.command, own.speed, own.state, own.cause) for own in bench.run(2.5)], max(bench.track)

    (active, _), (sham, furthest) = afterwards("active"), afterwards("sham")
    assert sham == active and sham[-1][0] == REST and furthest < ENDS["flexion"] - 0.1


@pytest.mark.parametrize("arm", ["active", "sham"])
def test_a_simulated_spasm_stops_a_sham_movement_as_it_stops_a_completion(arm):
    """With a real model and its real guards. The sham arm's patient never tries."""
    allocation = Allocation(arm=arm, sham=Sham(share=1, delay_s=(0.5, 0.75)))
    terms = {"assist": COMPLETE, "limits": Limits(top_speed=0.15), "safety": {"spasms": 100}}
    session = WholeSession(MODELS["one movement"](), {"spasms_per_min": 4}, **terms, allocation=allocation)
    n_stopped = 0
    for _ in range(6):
        session.give(events.Cue(label="flexion", duration=8))
        steps = [own.step for own in session.run(1, "flexion" if arm == "active" else REST) + session.run(7)]
        session.run(9)
        first = next((k for k, step in enumerate(steps) if step.alarm == "spasm"), None)
        if first and "complete" in phases(step.command for step in steps[max(0, first - 4) : first]):
            n_stopped += 1
            assert "complete" not in phases(step.command for step in steps[first - 1 :])
    assert n_stopped and not any(own.step.alarm and own.step.command.moves for own in session.moments)


def test_no_sham_movement_starts_in_a_cue_with_a_spasm_or_for_a_movement_that_failed():
    bench = trial("sham").armed()
    bench.give(events.Cue(label="flexion", duration=6))
    spasm(bench)
    assert not moved(bench.run(2))
    bench.pipeline.alarm = None
    assert not moved(bench.run(5))
    bench = trial("sham", restricted={"flexion": "redo"}, safety={"enforce_verdict": True}).armed()
    bench.give(events.Cue(label="flexion", duration=3))
    assert not moved(bench.run(4, REST))


def shown_through_a_cue(arm, share, tries, blinded=True):
    """Every status and sentence. Whatever the patient does, they relax as the cue ends."""
    bench, shown = trial(arm, share, blinded).armed(), []
    bench.give(events.Cue(label="flexion", duration=2))
    for number in range(120):
        bench.run(STEP_S, "flexion" if tries and 7 <= number < 14 else REST)
        status = status_of(bench)
        said = situation(status, Scene(WRIST, status["cue"]))
        shown.append((status | {"gauge": status["gauge"] == FULL}, said))
    return shown


@pytest.mark.parametrize("moves", [True, False])
@pytest.mark.parametrize("tries", [True, False])
def test_a_blinded_status_is_that_of_an_active_patient_whose_robot_did_the_same(moves, tries):
    active = shown_through_a_cue("active", 1, tries=moves)
    assert shown_through_a_cue("sham", float(moves), tries) == active
    assert any(status["moves"] for status, _ in active) == moves


def test_without_blinding_the_status_names_the_arm_and_shows_the_intent():
    statuses = [status for status, _ in shown_through_a_cue("sham", 0, tries=True, blinded=False)]
    assert statuses[0]["trial"] == {"arm": "sham"} and "flexion" in {own["intent"] for own in statuses}


def test_unanswered_cues_do_not_betray_a_blinded_arm():
    def unanswered(blinded):
        bench = trial("sham", 0, blinded).armed()
        for _ in range(6):
            bench.give(events.Cue(label="flexion", duration=2))
            bench.run(3, REST)
        return status_of(bench)["unanswered"]

    assert (unanswered(True), unanswered(False)) == ([], ["flexion"])
