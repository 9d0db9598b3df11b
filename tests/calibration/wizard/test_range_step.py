"""Which visit gets a range that is set at the first step. The set-up's marks stand in for a jog's."""

import contextlib

import pytest

from rtbci.app.console.equipment import Clinic
from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci_calibration.patients.choices import Prescription
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.view import view
from tests.support.console import choices_with, course_of, install_protocol, plant_calibration, quick_setup
from tests.support.joint import assist

OLDER = assist(start={"flexion": 0.0})
MARKED = assist(start={"flexion": 0.0}, mode="complete")
REAL_ROBOT = None  # over ZeroMQ
PRACTICE = choices_with(robot=REAL_ROBOT)
REAL = choices_with(eeg="brainflow:synthetic", emg=None, robot=REAL_ROBOT)
UNDECIDED = choices_with(eeg=None, emg=None, robot=REAL_ROBOT)


@pytest.fixture(autouse=True)
def protocol(private_home):
    install_protocol(private_home)


def console(**setup):
    return contextlib.closing(Wizard(Clinic(Setup(**quick_setup(**setup)))))


def mark(choices):
    """In a console of its own, so that the range must outlive a restart."""
    with console(assist=assist()) as wizard:
        wizard.set_range(choices)
        wizard.keep_range("complete", returns=True)


def range_in(choices):
    with console() as wizard:
        wizard.begin(choices)
        return wizard.visit.prescription_for_robot().assist


def on_the_simulated_robot(choices):
    return choices.model_copy(update={"robot": "sim"})


@pytest.mark.parametrize(("before", "after"), [(PRACTICE, REAL), (REAL, PRACTICE), (UNDECIDED, PRACTICE)])
def test_a_range_goes_to_the_visit_that_follows_and_to_no_other_course(before, after):
    course_of(before).remember(before, Prescription(limits={}, assist=OLDER))
    mark(before)
    for other in ({"patient": "P018"}, {"side": "left"}, {"exercise": "elbow"}):
        assert range_in(after.model_copy(update=other)) is None
    assert range_in(after) == MARKED
    assert course_of(before).recall().prescription.assist == OLDER


def test_it_waits_until_a_visit_goes_past_the_signal_check():
    plant_calibration(PRACTICE)
    mark(PRACTICE)
    assert range_in(PRACTICE) == range_in(REAL) == MARKED
    course_of(REAL).remember(REAL, Prescription(limits={}, assist=OLDER))
    with console() as wizard:
        wizard.begin(PRACTICE)
        wizard.reuse()
    assert (range_in(PRACTICE), range_in(REAL)) == (MARKED, OLDER)


def test_the_simulated_robots_marks_never_count_on_a_real_one():
    mark(on_the_simulated_robot(PRACTICE))
    with pytest.raises(UserError, match="marked on another robot"):
        range_in(REAL)
    with console() as wizard:
        wizard.set_range(REAL)
        with pytest.raises(UserError, match="Mark the end of flexion first"):
            wizard.keep_range("follow", returns=False)


def test_the_simulated_robot_neither_replaces_nor_uses_up_a_real_ones_range():
    course_of(REAL).remember(REAL, Prescription(limits={}, assist=OLDER))
    mark(on_the_simulated_robot(UNDECIDED))
    assert range_in(REAL) == OLDER
    mark(UNDECIDED)
    assert range_in(on_the_simulated_robot(PRACTICE)) is None
    assert range_in(REAL) == MARKED


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_range_that_waits_can_be_removed_and_one_that_cannot_be_read_begins_no_visit(
    private_home, is_damaged
):
    mark(REAL)
    if is_damaged:
        next(private_home.glob("patients/P017/ranges/*")).write_text("{")
        with pytest.raises(UserError, match=r"is damaged\. Set the range again"):
            range_in(PRACTICE)
    with console() as wizard:
        wizard.set_range(PRACTICE)
        assert view(wizard)["has_range"]
        wizard.remove_range()
    assert range_in(PRACTICE) is range_in(REAL) is None


def test_the_view_has_the_set_ups_range_and_each_movements_travel_and_nothing_outlives_the_visit():
    with console(assist=OLDER, robot={"travel_deg": {"flexion": 140}}) as wizard:
        first = view(wizard)
        wizard.begin(PRACTICE)
        shown = view(wizard)
        assert (shown["assist"], shown["has_range"]) == (OLDER.model_dump(), False)
        assert shown["travel_deg"] == {"flexion": 140, "extension": 140}
        wizard.restart()
        assert view(wizard) == first
