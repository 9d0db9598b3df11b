"""The wizard refuses what it must, whatever a page asks. A real daemon runs where one is needed."""

import contextlib
import shutil
import threading
from datetime import date, timedelta

import pytest

from rtbci.app.console.equipment import Clinic
from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci.control.limits import GENTLEST
from rtbci.control.therapy import Dose
from rtbci.session.remote import Remote
from rtbci_calibration.patients import Patient, last_choices
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.view import view
from tests.support.console import CHOICES, install_protocol, plant_calibration, quick_setup
from tests.support.daemon import Subscriber
from tests.support.waiting import wait_for


@pytest.fixture
def wizard(private_home):
    install_protocol(private_home)
    with contextlib.closing(Wizard(Clinic(Setup(**quick_setup())))) as wizard:
        yield wizard


def reuse(wizard, **calibration):
    name = plant_calibration(**calibration)
    wizard.begin(CHOICES)
    wizard.reuse(name)


def until(wizard, condition, what, role="clinician"):
    """Wait for a status, with a screen of this role in view."""

    def met():
        wizard.presence.note(role, role)
        return (status := wizard.live.status) and condition(status)

    wait_for(met, what, timeout_s=120)


def arm(wizard):
    until(wizard, lambda status: not status["cannot_arm"], "the checks to pass")
    wizard.arm(wizard.stops)
    until(wizard, lambda status: status["state"] == "armed" and status["supervised"], "arming")


@pytest.mark.parametrize(
    "code",
    ["", "../P1", "P1/..", "..\\P1", "<b>P1</b>", "Maria", "P 1", ".P1", "COM1", "P1\0", "ß1", "1" * 25],
)
def test_a_bad_patient_code_is_refused_and_makes_no_folder(wizard, private_home, code):
    with pytest.raises(UserError, match="patient code"):
        wizard.begin(CHOICES.model_copy(update={"patient": code}))
    assert not list(private_home.glob("patients/*"))


def test_choices_are_remembered_and_the_set_up_and_flags_win(wizard):
    wizard.begin(CHOICES.model_copy(update={"side": "left", "false_per_min": 0.2}))
    assert last_choices() == Patient("P017").choices() == wizard.choices
    suggested = Clinic(Setup(emg="lsl:muscles"), side="right").suggested()
    assert (suggested.patient, suggested.false_per_min, suggested.robot) == ("P017", 0.2, "sim")
    assert (suggested.eeg, suggested.emg, suggested.side) == (None, "lsl:muscles", "right")


def test_flicker_needs_the_epilepsy_confirmation_each_time(wizard):
    lights = CHOICES.model_copy(update={"exercise": "ssvep"})
    wizard.begin(lights, flicker_confirmed=True)
    wizard.restart()
    with pytest.raises(UserError, match="epilepsy"):
        wizard.begin(lights)
    assert (wizard.step, view(wizard)["flicker"]) == ("setup", False)


def test_a_verdict_of_redo_cannot_be_armed(wizard):
    good = plant_calibration()
    worse = Patient("P017").folder / "calibrations" / plant_calibration(verdict="redo")
    wizard.begin(CHOICES)
    assert [offer["name"] for offer in view(wizard)["offered"]] == [good]
    wizard.reuse(good)
    shutil.copy(worse / "model.rtbci", wizard.calibration.model_path)
    with pytest.raises(UserError, match="not good enough"):
        wizard.try_out()
    for action in (wizard.start_session, lambda: wizard.arm(0)):
        with pytest.raises(UserError, match="this step"):
            action()


def test_another_patients_model_is_refused_even_in_this_patients_folder(wizard):
    with pytest.raises(UserError, match="another patient"):
        reuse(wizard, made_for="P018")
    with pytest.raises(UserError, match="not of this patient"):
        wizard.reuse(f"../../P018/calibrations/{plant_calibration('P018')}")


def test_an_earlier_day_and_cues_only(wizard):
    reuse(wizard, verdict="cues-only", days_ago=1)
    with pytest.raises(UserError, match="not from today"):
        wizard.try_out()
    wizard.confirm_day()
    wizard.try_out()
    with pytest.raises(UserError, match="this step"):
        wizard.arm(wizard.stops)
    wizard.start_session()
    for off in (False, 0, "false"):
        with pytest.raises(UserError, match="cues only"):
            wizard.adjust({"cue_gated": off})

    wizard.adjust(cues=False)
    arm(wizard)
    until(wizard, lambda status: status["command"] != "rest", "a cued movement")
    assert wizard.live.status["limits"]["cue_gated"]

    wizard.disarm()
    wizard.day_confirmed_on = date.today() - timedelta(days=1)  # midnight has passed
    with pytest.raises(UserError, match="not from today"):
        wizard.arm(wizard.stops)


def test_setting_a_limit_ends_the_warning_and_keeps_the_damaged_file(wizard):
    folder = Patient("P017").subfolder()
    (folder / "choices.json").write_text("{")
    reuse(wizard)
    wizard.skip_try_out()
    assert wizard.live.status["limits"] == GENTLEST.model_dump()
    wizard.set_dose(Dose(sets=2))
    assert view(wizard)["limits_lost"] and (folder / "choices.json").read_text() == "{"
    wizard.adjust({"top_speed": "0.2"})
    assert view(wizard)["limits_lost"] is None
    assert Patient("P017").recall().limits == GENTLEST.model_dump() | {"top_speed": 0.2}
    assert [path.read_text() for path in folder.glob("choices-unread-*.json")] == ["{"]


@pytest.mark.parametrize("ending", ["stop", "pause", "unattended"])
def test_the_passive_step_needs_a_confirmation_and_never_goes_on_by_itself(wizard, ending):
    def seen(condition, role="clinician"):
        return wait_for(lambda: wizard.presence.note(role, role) or condition())

    wizard.begin(CHOICES.model_copy(update={"eeg": None}))
    seen(lambda: view(wizard)["signal"]["modalities"]["emg"]["flowing"])
    wizard.record()
    with contextlib.closing(Subscriber(wizard.equipment.setup.zmq)) as robot:
        with pytest.raises(UserError, match="Confirm first"):
            wizard.move_passively(wizard.stops)
        with pytest.raises(UserError, match="Stop was pressed"):
            wizard.move_passively(wizard.stops - 1, confirmed=True)
        assert {message["command"] for message in robot.heard} <= {"rest"}
        seen(lambda: True)
        wizard.move_passively(wizard.stops, confirmed=True)
        seen(lambda: any(message["speed"] for message in robot.heard))
        assert view(wizard)["cue"]["label"] == "rest"
        if ending != "unattended":
            getattr(wizard, ending)()
        seen(lambda: view(wizard)["recording"]["paused"] and robot.heard[-1]["state"] == "stopped", "patient")
    assert max(message["speed"] for message in robot.heard) <= 0.2
    assert not any(trial.passive for trial in wizard.calibration.journal.plan)


def test_stop_and_supervision_in_a_session(wizard, monkeypatch):
    reuse(wizard)
    wizard.try_out()
    wizard.start_session()
    with pytest.raises(UserError, match="on the screen"):
        wizard.arm(wizard.stops)

    arm(wizard)
    until(
        wizard, lambda status: status["state"] == "disarmed", "the patient's screen not to count", "patient"
    )
    assert "console went away" in wizard.live.status["cause"]

    arm(wizard)
    pressed_at = wizard.stops
    busy, release = threading.Event(), threading.Event()
    with monkeypatch.context() as slow_disk:
        slow_disk.setattr(Patient, "remember", lambda *_: (busy.set(), release.wait(60)))
        action = threading.Thread(target=wizard.adjust, args=({"top_speed": 0.4},))
        action.start()
        assert busy.wait(60)
        wizard.stop()
        assert action.is_alive()
        assert Remote().request("status")["state"] == "stopped"
        release.set()
        action.join()
    with pytest.raises(UserError, match="Stop was pressed"):
        wizard.arm(pressed_at)
    assert Remote().request("status")["state"] == "stopped"

    wizard.adjust({"longest_movement_s": 5})
    wizard.finish()
    assert Patient("P017").sessions() == [wizard.session_path]
    wizard.restart()
    reuse(wizard)
    wizard.try_out()
    limits = wizard.live.status["limits"]
    assert (limits["top_speed"], limits["longest_movement_s"]) == (0.4, 5)
