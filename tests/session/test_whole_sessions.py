"""Random sessions with real models and a robot that lies, held against the commands and the true joint."""

import random
from itertools import groupby

import numpy as np
import pytest

from rtbci.control.limits import Limits
from rtbci.session import events
from rtbci.stream.signals import REST, STEP_S
from rtbci_calibration.languages.language import english_words
from rtbci_calibration.protocols.protocol import load_protocol
from rtbci_calibration.wizard.situation import Scene, situation
from tests.support.joint import ENDS, SIGN, assist
from tests.support.whole_session import MODELS, WholeSession

pytestmark = pytest.mark.xdist_group("whole sessions")
LIMITS = Limits(top_speed=0.6, acceleration_per_s=2, reversal_pause_s=0.75)
SENSORS = [{}, {"sensor_noise": 0.02}, {"sensor_step": 0.05}, {"sensor_delay_s": 0.2}]
SAYS_STILL = ("still", "Stopped", "Disarmed", "waits", "Waiting", "break", "Starting", "is done")


def played(model, mode, seed):
    """Cues, attempts, pulls, fists, spasms and presses. After a fault the range is confirmed."""
    chance = random.Random(f"{model} {mode} {seed}")
    troubles = {"robot_troubles": chance.sample(["leap", "freeze", "block"], 3), "robot_trouble_after_s": 22}
    patient = {"reflex": chance.choice([0, 0.2]), "spasms_per_min": chance.choice([0, 1])}
    session = WholeSession(
        MODELS[model](), SENSORS[seed] | troubles | patient, seed, assist=assist(mode=mode), limits=LIMITS
    )
    for _ in range(9):
        label = chance.choice(session.engine.classes[1:])
        session.give(events.Cue(label=label, duration=4))
        session.run(chance.choice([1.25, 3]), label)
        session.run(chance.choice([0.5, 1.5, 3.5]))
        session.run(2, chance.choice([REST, "flexion", "extension", "rest:fist"]), 1.0)
        if chance.random() < 0.2:
            session.give(chance.choice([events.Stop(), events.Disarm()]))
        session.run(chance.choice([2, 5]))
        if session.engine.safety.state != "armed":
            session.run(2)
            session.give(events.ConfirmRange())
            session.give(events.Arm())
            session.run(1)
    return session.moments


@pytest.fixture(scope="module", params=[(model, seed) for model in MODELS for seed in range(4)], ids=str)
def moments(request):
    model, seed = request.param
    return played(model, ("complete", "follow")[(seed + len(model)) % 2], seed)


def test_the_true_joint_keeps_to_the_range_and_the_robot_is_caught_lying(moments):
    assert all(ENDS["extension"] - 0.15 <= own.position <= ENDS["flexion"] + 0.15 for own in moments)
    assert any(own.status["range_doubt"] for own in moments)
    assert not any(own.step.command.moves for own in moments if own.status["range_doubt"])


def test_the_robot_never_guides_against_a_strong_contraction(moments):
    """On two leads, a fist can pass for helping a flexion."""
    guiding = [own for own in moments if own.step.command.phase in ("complete", "return")]
    found = {(own.step.command.command, own.doing) for own in guiding if own.doing_s > 1}
    assert len(guiding) > 20
    assert {pair for pair in found if pair[1] not in (REST, pair[0])} <= {("flexion", "rest:fist")}


def test_whenever_the_page_says_that_the_robot_is_still_the_command_is_rest(moments):
    protocol, n_still = load_protocol("wrist"), 0
    for own in moments:
        command, said = own.step.command, situation(own.status, Scene(protocol, own.status["cue"]))
        words = f"{said['banner']['headline']} {said['banner']['explanation']}"
        says_still = any(word in words for word in SAYS_STILL)
        n_still += says_still
        assert not (says_still and command.moves), words
        assert ("brings the joint back to" in words) <= (command.phase == "return")
        assert ("completes" in words) <= (command.phase == "complete")
        assert ("follows" in words) <= (command.phase == "follow")
        assert (said["instruction"][0] == "returning") <= (command.phase == "return")
        assert {said["instruction"][0].partition(":")[0], *(said["feedback"] or ())[1:]} <= {
            "cue",
            *english_words(),
        }
        assert said["instruction"][0] not in ("stopped", "paused", "before_return") or not command.moves
    assert 0 < n_still < len(moments)


def test_every_count_equals_what_the_commands_and_the_joint_show(moments):
    """A movement is the robot's assisting in one direction, with no way back and no long pause in it."""
    movements, last = [], None
    for own in moments:
        command = own.step.command
        if command.phase in ("follow", "complete"):
            is_new = (
                not last
                or last.step.command.command != command.command
                or own.step.sent > last.step.sent + 1.6
            )
            movements += [[]] * is_new
            movements[-1] = [*movements[-1], own]
            last = own
        elif command.phase == "return" or command.state != "armed":
            last = None
    totals = moments[-1].status["totals"]
    assert totals["active_s"] == STEP_S * sum(map(len, movements))
    counted = [own.step.sent for own in moments for event in own.step.events if event.kind == "repetition"]
    assert totals["assisted"] == len(counted) == sum(moments[-1].status["repetitions"].values())
    n_found = 0
    for movement in movements:
        first, end = movement[0], movement[-1]
        n = sum(first.step.sent <= t <= end.step.sent + 0.6 for t in counted)
        distance = SIGN[first.step.command.command] * (end.position - first.position)
        cue = first.status["cue"]
        is_asked = not cue or cue["label"] == first.step.command.command
        assert n <= 1 and (n == 0 or len(movement) >= 4)
        assert (
            n == 1
            or distance < 0.12
            or not is_asked
            or end.status["state"] != "armed"
            or was_frozen(moments, end)
        )
        n_found += n
    assert n_found == len(counted) > 0
    spells = [
        alarm for alarm, _ in groupby(own.step.alarm for own in moments if own.status["state"] == "armed")
    ]
    assert (totals["spasms"] > 0) == ("spasm" in spells) and totals["spasms"] <= spells.count("spasm")
    assert (totals["resistances"] > 0) == any(own.status["tense"] for own in moments)


def was_frozen(moments, end):
    """A movement that the sensor hid is not counted, and ends in a fault."""
    return any(own.status["range_doubt"] for own in moments if 0 <= own.step.sent - end.step.sent < 2)


@pytest.mark.parametrize("seed", range(2))
def test_an_artefact_carries_no_evidence_of_the_brain_from_one_cue_into_the_next(seed):
    def swinging(chunk):
        swing = np.outer(400 * np.sin(6 * np.pi * chunk.times), np.linspace(-1, 1, chunk.samples.shape[1]))
        return chunk.samples + np.float32(swing) * (chunk.kind == "eeg")

    session = WholeSession(
        MODELS["hybrid"](), {"extensor_weakness": 1.0}, seed, limits=Limits(cue_gated=True)
    )
    session.run(8)
    session.give(events.Cue(label="extension", duration=4))
    assert any(own.step.command.moves for own in session.run(3.75, "extension"))
    session.spoil = swinging
    session.run(2.25)
    session.give(events.Cue(label="extension", duration=4))
    session.run(0.25)
    session.spoil = None
    after = session.run(3.75)
    assert "eeg" in after[-1].step.decision.used and not any(own.step.command.moves for own in after)
