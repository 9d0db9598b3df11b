"""The robot guides only a limb that is quiet or helping, whatever the model knows. All is simulated."""

from dataclasses import replace

import numpy as np
import pytest

from rtbci.control.limits import Limits
from rtbci.pipeline.tension import TensionMeter
from tests.support import signals
from tests.support.joint import assist
from tests.support.whole_session import MODELS, WholeSession

pytestmark = pytest.mark.xdist_group("whole sessions")
WIDE = {"flexion": 0.8, "extension": -0.8}


def completing(model, top_speed=0.3, **sim):
    terms = {"assist": assist(mode="complete", ends=WIDE), "limits": Limits(top_speed=top_speed)}
    return WholeSession(MODELS[model](), sim, **terms).completing()


def speeds(moments):
    return [moment.step.command.speed for moment in moments]


@pytest.mark.parametrize("model", MODELS)
def test_a_helping_or_quiet_limb_is_guided_at_full_speed(model):
    session = completing(model)
    moments = session.run(2, "flexion") + session.run(1.5)
    assert set(speeds(moments[3:])) == {0.3} and session.engine.counter.totals["resistances"] == 0


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("phase", "doing"), [("complete", "extension"), ("return", "flexion"), ("return", "rest:fist")]
)
def test_a_pull_or_a_fist_stops_the_robot_and_is_named_and_counted_once(model, phase, doing):
    session = completing(model).until(phase)
    session.run(1)
    moments = session.run(3, doing, 1.0)
    assert speeds(moments)[0] > 0 and not any(speeds(moments[7:]))
    assert any("is tense" in (moment.step.command.cause or "") for moment in moments)
    assert session.engine.counter.totals["resistances"] == 1
    session.until("return").run(15)
    assert abs(session.moments[-1].position) < 0.04


def test_a_fist_that_the_model_ignores_stops_a_completion_and_is_counted_as_a_clench():
    session = completing("ignores fists")
    session.run(1)
    assert not any(speeds(session.run(3, "rest:fist")[7:]))
    assert session.engine.counter.totals["clenches"] == 1


def test_a_pull_that_lasts_never_becomes_the_baseline():
    session = completing("one movement").until("return")
    session.run(1, "extension", 0.8)
    assert not any(speeds(session.run(30, "extension", 0.8)))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("reflex", [0.25, 0.5])
def test_a_stretch_reflex_slows_the_robot_and_the_joint_still_arrives(model, reflex):
    session = completing(model, top_speed=0.6, reflex=reflex, tone=0.3)
    moments = session.run(40)
    assert max(moment.position for moment in moments) > 0.75 and abs(moments[-1].position) < 0.04
    assert session.engine.counter.totals["resistances"] >= 1


def test_with_its_semg_lost_a_limb_is_not_guided_though_the_eeg_may_drive_the_robot():
    model = signals.model("classic")
    model = replace(model, fusions=tuple(replace(own, cleared=True) for own in model.fusions))
    session = WholeSession(model, assist=assist(mode="complete", ends=WIDE))
    session.completing().until("return")
    session.spoil = lambda chunk: chunk.samples * ([1, 0] if chunk.kind == "emg" else 1)
    moments = session.run(6)[8:]
    assert not any(speeds(moments)) and "not known to be relaxed" in moments[-1].step.command.cause


def test_the_pull_is_what_the_movement_does_not_account_for():
    meter = TensionMeter(["a", "b"], ["flexion"], np.array([10.0, 10.0]), np.array([[300.0, 20.0]]))
    assert meter([310, 30], None).pull("flexion").share == 0
    assert meter([310, 30], None).pull("extension") == (1.0, "a")
    assert meter([160, 80], None).pull("flexion") == (pytest.approx((70 - 2 * 20 * 0.5) / 100), "b")
    assert meter([310, 10], [310, 10]).pull(None).share == pytest.approx(0.85)
    assert meter(None, None).pull("flexion") is None
