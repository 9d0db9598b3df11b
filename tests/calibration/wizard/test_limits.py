"""Where a patient's limits come from. Nothing that cannot be read may loosen them."""

import contextlib
import json

import pytest

from rtbci.app.console.equipment import Clinic
from rtbci.app.setup import Setup
from rtbci.control.limits import GENTLE, GENTLEST, Limits
from rtbci_calibration.patients import Patient
from rtbci_calibration.wizard.steps import Wizard
from tests.support.console import CHOICES, install_protocol

PATIENT = Patient("P017")
GOOD = {"version": 1, "patient": "P017", "limits": {"top_speed": 0.2}}


@pytest.fixture
def begin(private_home):
    """Begins a visit, and gives the wizard and the limits that its daemon would get."""
    install_protocol(private_home)

    def begin(**setup):
        clinic = Clinic(Setup(sim={"eeg_channels": 1}, **setup))
        with contextlib.closing(Wizard(clinic)) as wizard:
            wizard.begin(CHOICES.model_copy(update={"limits": {"top_speed": 1}}))
        return wizard, clinic.chosen(wizard.choices).limits

    return begin


def test_a_new_patient_starts_gently_and_stays_so(begin):
    wizard, limits = begin(limits={"longest_movement_s": 2, "top_speed": 0.9})
    assert wizard.new_patient and limits == GENTLE.model_copy(update={"longest_movement_s": 2})
    assert begin()[1] == limits


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_known_patient_keeps_their_own_limits_over_the_set_up_s(begin, encoding):
    (PATIENT.subfolder() / "choices.json").write_text(json.dumps(GOOD), encoding)
    wizard, limits = begin(limits={"longest_movement_s": 20})
    assert (wizard.limits_lost, limits) == (None, Limits(top_speed=0.2, longest_movement_s=20))


@pytest.mark.parametrize(
    ("content", "why"),
    [
        (json.dumps(GOOD)[:-5], "damaged"),
        ("", "damaged"),
        ("\0" * 99, "damaged"),
        ("[]", "damaged"),
        ('{"version": 1, "patient": "P017"}', "damaged"),
        (json.dumps(GOOD | {"limits": {"top_sped": 0.2}}), "damaged"),
        (json.dumps(GOOD | {"limits": {"top_speed": True}}), "damaged"),
        (json.dumps(GOOD | {"limits": None}), "damaged"),
        (json.dumps(GOOD | {"version": 2}), "newer rtbci"),
        (json.dumps(GOOD | {"patient": "P018"}), "another patient"),
    ],
)
def test_choices_that_cannot_be_read_are_named_kept_and_give_the_gentlest_limits(begin, content, why):
    (path := PATIENT.subfolder() / "choices.json").write_text(content)
    wizard, limits = begin()
    assert why in wizard.limits_lost
    assert (limits, path.read_text()) == (GENTLEST, content)
    assert Clinic(Setup()).suggested_for(PATIENT).false_per_min == 0.2


def test_so_do_choices_that_have_gone_missing(begin):
    (PATIENT.subfolder("sessions", "one") / "session.xdf").touch()
    wizard, limits = begin()
    assert "missing" in wizard.limits_lost and limits == GENTLEST


def test_limits_that_the_daemon_could_not_take_give_the_gentlest(begin):
    assert Clinic(Setup()).chosen(CHOICES.model_copy(update={"limits": {"force": 1}})).limits == GENTLEST


def test_the_simulated_patient_gets_the_troubles_that_were_ticked(begin):
    sim = (
        Clinic(Setup(sim={"tone": 0.9}))
        .chosen(CHOICES.model_copy(update={"troubles": ("tone", "spasms")}))
        .sim
    )
    assert (sim.tone, sim.spasms_per_min, sim.reflex, sim.drive_noise) == (0.9, 2, 0, 0)
