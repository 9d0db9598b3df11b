"""The wizard refuses what it must, whatever a page asks. A real daemon runs where one is needed."""

import contextlib
import shutil
import threading
from datetime import date, timedelta

import pytest

from rtbci.app.console.equipment import Clinic
from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci.control.dose import Dose
from rtbci.control.limits import GENTLEST
from rtbci.session.remote import Remote
from rtbci_calibration.patients.choices import last_choices
from rtbci_calibration.patients.course import Course
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.view import view
from tests.support.console import (
    CHOICES,
    choices_with,
    course_of,
    install_protocol,
    plant_calibration,
    quick_setup,
)
from tests.support.daemon import Subscriber
from tests.support.waiting import wait_for


@pytest.fixture
def wizard(private_home):
    install_protocol(private_home)
    with contextlib.closing(Wizard(Clinic(Setup(**quick_setup())))) as wizard:
        yield wizard


def reuse(wizard, **calibration):
    plant_calibration(**calibration)
    wizard.begin(CHOICES)
    wizard.reuse()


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
    assert wizard.visit.course.recall().choices == wizard.visit.choices
    assert last_choices() == wizard.visit.choices.model_copy(update={"patient": ""})
    own = Clinic(Setup()).suggested_for(wizard.visit.course.patient)
    assert (own.side, own.false_per_min) == ("left", 0.2)
    suggested = Clinic(Setup(emg="lsl:muscles"), side="right").suggested()
    assert (suggested.patient, suggested.false_per_min, suggested.robot) == ("", 0.5, "sim")
    assert (suggested.eeg, suggested.emg, suggested.side) == (None, "lsl:muscles", "right")


def test_flicker_needs_the_epilepsy_confirmation_each_time(wizard):
    lights = CHOICES.model_copy(update={"exercise": "ssvep"})
    wizard.begin(lights, flicker_confirmed=True)
    wizard.restart()
    with pytest.raises(UserError, match="epilepsy"):
        wizard.begin(lights)
    assert (wizard.step, view(wizard)["flicker"]) == ("setup", False)


def test_a_verdict_of_redo_cannot_be_armed(wizard):
    reuse(wizard)
    worse = plant_calibration(choices_with(side="left"), verdict="redo")
    shutil.copy(worse.model_path, wizard.current.calibration.model_path)
    with pytest.raises(UserError, match="cannot move the robot"):
        wizard.try_out()
    for action in (wizard.start_session, lambda: wizard.arm(0)):
        with pytest.raises(UserError, match="this step"):
            action()


def test_another_patients_model_is_refused_even_in_this_patients_folder(wizard):
    with pytest.raises(UserError, match="another patient"):
        reuse(wizard, made_for="P018")
    with pytest.raises(UserError, match="another patient"):
        wizard.refresh()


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
    wizard.visit.offering.day_confirmed_on = date.today() - timedelta(days=1)  # midnight has passed
    with pytest.raises(UserError, match="not from today"):
        wizard.arm(wizard.stops)


def test_setting_a_limit_ends_the_warning_and_keeps_the_damaged_file(wizard):
    (folder := course_of().folder).mkdir(parents=True)
    (folder / "course.json").write_text("{")
    reuse(wizard)
    wizard.skip_try_out()
    assert wizard.live.status["limits"] == GENTLEST.model_dump()
    wizard.set_dose(Dose(sets=2))
    assert view(wizard)["limits_lost"] and (folder / "course.json").read_text() == "{"
    wizard.adjust({"top_speed": "0.2"})
    assert view(wizard)["limits_lost"] is None
    assert course_of().recall().prescription.limits == GENTLEST.model_dump() | {"top_speed": 0.2}
    assert [path.read_text() for path in folder.glob("course-unread-*.json")] == ["{"]


@pytest.mark.parametrize("ending", ["stop", "pause", "page_left", "unattended"])
def test_the_passive_step_needs_a_confirmation_and_never_goes_on_by_itself(wizard, ending):
    def seen(condition, role="clinician"):
        return wait_for(lambda: wizard.presence.note(role, role) or condition())

    robot_port = None if ending == "pause" else "sim"  # with None, no robot answers
    wizard.begin(choices_with(eeg=None, robot=robot_port))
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
        assert view(wizard)["recording"]["passive_measured"] == (robot_port == "sim")
        if ending != "unattended":
            getattr(wizard, ending)()
        seen(lambda: view(wizard)["recording"]["paused"] and robot.heard[-1]["state"] == "stopped", "patient")
    assert max(message["speed"] for message in robot.heard) <= 0.2
    assert not any(trial.passive for trial in wizard.current.calibration.journal.plan)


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
        slow_disk.setattr(Course, "remember", lambda *_: (busy.set(), release.wait(60)))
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

    wizard.adjust({"longest_movement_s": 5}, sensitivity=0.7, cues=False)
    wizard.finish()
    assert course_of().sessions() == [wizard.current.session_path]
    wizard.restart()
    reuse(wizard)
    wizard.try_out()
    limits = wizard.live.status["limits"]
    assert (limits["top_speed"], limits["longest_movement_s"]) == (0.4, 5)
    assert (Remote().request("status")["sensitivity"], wizard.live.wanted) == (0.7, False)


def test_a_console_whose_daemon_has_ended_never_reaches_the_next_one(wizard, cleanup):
    reuse(wizard)
    wizard.skip_try_out()
    other = cleanup.enter_context(contextlib.closing(Wizard(wizard.equipment)))
    plant_calibration(choices := choices_with(patient="P018"))
    other.begin(choices)
    other.reuse()
    with pytest.raises(UserError, match="Another session is running"):
        other.skip_try_out()
    wizard.current.daemon.stop()
    other.skip_try_out()
    until(other, lambda status: not status["cannot_arm"], "the checks to pass")
    wizard.presence.note("page", "clinician")
    for action in (lambda: wizard.adjust({"top_speed": 1}), lambda: wizard.arm(wizard.stops)):
        with pytest.raises(UserError, match="decoder has ended"):
            action()
    status = Remote().request("status")
    assert (status["state"], status["limits"]["top_speed"], wizard.live.status) == ("disarmed", 0.3, None)
