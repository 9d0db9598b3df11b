"""Where a course's limits come from. No other course, and nothing that cannot be read, may loosen them."""

import contextlib
import json

import pytest

from rtbci.app.console.equipment import Clinic
from rtbci.app.console.first_step import returning_patients
from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci.control.dose import Dose
from rtbci.control.limits import GENTLE, GENTLEST, Limits
from rtbci_calibration.patients.choices import Prescription
from rtbci_calibration.wizard.steps import Wizard
from tests.support.console import CHOICES, choices_with, course_of, install_protocol, plant_calibration

LOOSE = Prescription(limits={"top_speed": 0.9}, dose=Dose(sets=7), cues=False, sensitivity=0.9)


@pytest.fixture
def begin(private_home):
    """Begins a visit, and gives it with the limits that its daemon would get."""
    install_protocol(private_home)

    def begin(choices=CHOICES, **setup):
        clinic = Clinic(Setup(sim={"eeg_channels": 1}, **setup))
        with contextlib.closing(Wizard(clinic)) as wizard:
            wizard.begin(choices)
            return wizard.visit, clinic.prescribed(choices, wizard.visit.prescription).limits

    return begin


@pytest.fixture
def file(begin):
    course_of().remember(CHOICES, Prescription(limits={"top_speed": 0.2}))
    return course_of().folder / "course.json"


def test_a_new_course_starts_gently_and_stays_so(begin):
    visit, limits = begin(limits={"longest_movement_s": 2, "top_speed": 0.9})
    assert visit.is_first and limits == GENTLE.model_copy(update={"longest_movement_s": 2})
    assert begin()[1] == limits


@pytest.mark.parametrize("other", [{"side": "left"}, {"exercise": "elbow"}, {"patient": "P018"}])
def test_one_course_s_prescription_neither_reaches_another_nor_is_replaced_by_it(begin, other):
    course_of().remember(CHOICES, LOOSE)
    visit, limits = begin(choices_with(**other))
    assert (limits, visit.prescription.dose, visit.prescription.sensitivity) == (GENTLE, None, 0.5)
    assert begin()[0].prescription == LOOSE


def test_practice_and_real_visits_are_two_courses(begin):
    course_of().remember(CHOICES, LOOSE)
    plant_calibration()
    visit, limits = begin(choices_with(eeg="brainflow:synthetic", emg="brainflow:synthetic"))
    assert (limits, visit.course.history()) == (GENTLE, [])


def test_a_course_is_open_in_one_console_at_a_time(begin):
    with contextlib.closing(Wizard(Clinic(Setup(sim={"eeg_channels": 1})))) as first:
        first.begin(CHOICES)
        with pytest.raises(UserError, match="open in another console"):
            begin()
        begin(choices_with(side="left"))
        first.visit.remember({"top_speed": 0.1})
        first.restart()
        assert begin()[1].top_speed == 0.1


def test_a_device_that_cannot_be_opened_leaves_the_course_free_and_no_folder(begin, private_home):
    with contextlib.closing(Wizard(Clinic(Setup(sim={"bad_electrodes": ["X"]})))) as first:
        with pytest.raises(UserError, match="no electrode"):
            first.begin(CHOICES)
        assert not list(private_home.glob("patients/*"))
        begin()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_known_course_keeps_its_own_limits_over_the_set_up_s(begin, file, encoding):
    file.write_text(file.read_text(), encoding)
    visit, limits = begin(limits={"longest_movement_s": 20})
    assert (visit.limits_lost, limits) == (None, Limits(top_speed=0.2, longest_movement_s=20))


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ('{"version": 1, "cou', "damaged"),
        ("", "damaged"),
        ("\0" * 99, "damaged"),
        ("[]", "damaged"),
        ({"prescription": {}}, "damaged"),
        ({"prescription": {"limits": {"top_sped": 0.2}}}, "damaged"),
        ({"prescription": {"limits": {"top_speed": True}}}, "damaged"),
        ({"prescription": {"limits": None}}, "damaged"),
        ({"version": 2}, "newer rtbci"),
        ({"choices": {"patient": "P018"}}, "another patient"),
        ({"course": "left-knee-00000000"}, "another course"),
    ],
)
def test_limits_that_cannot_be_read_are_named_kept_and_give_the_gentlest(begin, file, change, why):
    content = change if isinstance(change, str) else json.dumps(json.loads(file.read_text()) | change)
    file.write_text(content)
    visit, limits = begin()
    assert why in visit.limits_lost
    assert (limits, file.read_text()) == (GENTLEST, content)
    assert Clinic(Setup()).as_remembered(CHOICES).false_per_min == 0.2


def test_so_do_limits_that_have_gone_missing(begin):
    (session := course_of().new_session_folder() / "one").mkdir()
    (session / "session.xdf").touch()
    visit, limits = begin()
    assert "missing" in visit.limits_lost and limits == GENTLEST


def test_a_listed_course_leads_back_to_itself_whatever_the_set_up_names(begin, private_home):
    real = choices_with(side="left", exercise="knee", eeg=None, emg="lsl:old", false_per_min=0.2)
    for choices in (CHOICES, real):
        course_of(choices).remember(choices, LOOSE)
        plant_calibration(choices)
    for setup in (Setup(emg="lsl:new"), Setup(emg="sim")):
        (patient,) = returning_patients(Clinic(setup))
        assert {entry["name"] for entry in patient["courses"]} == {course_of().name, course_of(real).name}
        for entry in patient["courses"]:
            assert course_of(entry["choices"]).name == entry["name"]
            assert entry["choices"].false_per_min == (0.5 if entry["practice"] else 0.2)
    install_protocol(private_home, title="Another exercise")
    (patient,) = returning_patients(Clinic(Setup()))
    assert [e["title"] for e in patient["courses"] if not e["choices"]] == ["Right side · Short wrist"]


def test_the_simulated_patient_gets_the_troubles_that_were_ticked(begin):
    sim = Clinic(Setup(sim={"tone": 0.9})).chosen(choices_with(troubles=("tone", "spasms"))).sim
    assert (sim.tone, sim.spasms_per_min, sim.reflex, sim.drive_noise) == (0.9, 2, 0, 0)
