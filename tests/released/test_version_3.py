"""A model and a packed patient as version 3 wrote them, from the simulated patient. They are never made anew.

The muscles trigger the model's flexion, and the brain its extension. Two more have sEMG alone, and the
decoder in their names. The patient, P003, has a language, three notes and one course, with a range, a
calibration and the record of a dose of two repetitions.
"""

import contextlib
import json
from pathlib import Path

import numpy as np
import pytest

from rtbci import api
from rtbci.app.console.equipment import Clinic
from rtbci.app.reporting import report_for
from rtbci.app.setup import Setup
from rtbci.pipeline.permission import permitted
from rtbci.session.log import MODEL_FILE, read_session
from rtbci.session.replay import replay
from rtbci_calibration.patients.course import courses_of
from rtbci_calibration.patients.notes import notes_of
from rtbci_calibration.patients.packing import unpack_patient
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.view import view
from tests.support.pages import words
from tests.support.signals import CANNOT_EXTEND, recording

HERE = Path(__file__).parent


def signal():
    """Three seconds of rest and three of a flexor's burst, from a formula."""
    noise = np.sin(np.arange(6 * 1500.0) ** 2).reshape(6, 1500)
    emg = 5 * noise[4:]
    emg[0, 750:] *= 20
    return api.from_arrays(
        {"eeg": (30 * noise[:4], 250, ["C3", "Cz", "C4", "Oz"]), "emg": (emg, 250, ["flexor", "extensor"])}
    )


@pytest.fixture
def course():
    (course,) = courses_of(unpack_patient(HERE / "patient-3.zip"))
    return course


@pytest.mark.parametrize("name", ["model-3", "model-3-lmd-mse", "model-3-rank-one"])
def test_the_model_decides_as_it_did(name):
    then = json.loads((HERE / f"{name}-steps.json").read_text())
    now = list(api.decode(HERE / f"{name}.rtbci", signal()))
    assert [step["intent"] for step in now] == [intent for intent, _ in then]
    np.testing.assert_allclose([list(step["p"].values()) for step in now], [p for _, p in then], atol=1e-3)


@pytest.mark.parametrize("name", ["model-1", "model-3"])
def test_the_bases_of_ntd_are_said_to_be_fixed_bands_also_once_saved_anew(name, tmp_path):
    api.save_model(api.load_model(HERE / f"{name}.rtbci"), path := tmp_path / "anew.rtbci")
    with pytest.warns(UserWarning, match="ntd on EEG: .* fixed bands"):
        bases = api.bases(path)["ntd on EEG"]
    assert (bases.learned, bases.converged, bases.rank[:3]) == ((), None, (4, 12, 2))
    assert all(own.fixed_bands for own in api.load_model(path).summary.components)
    assert words(report_for(path)).count("fixed bands, the same for everyone") == 1


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_components_of_rank_one_were_learned_and_are_still_drawn():
    path = HERE / "model-3-rank-one.rtbci"
    assert api.bases(path)["rank-one on sEMG"].learned == ("channel", "frequency", "time")
    assert api.load_model(path).summary.components and "fixed bands" not in words(report_for(path))


def test_the_record_opens_whole_and_replays_with_the_same_commands(course):
    (record,) = course.sessions()
    session = read_session(record)
    assert (len(session.repetitions), session.dose["done"]) == (2, True)
    pairs = list(replay(record, api.load_model(record.parent / MODEL_FILE)))
    assert {recorded["phase"] for _, recorded in pairs} >= {"complete", "return"}
    for step, recorded in pairs:
        assert (step["state"], step["command"]) == (recorded["state"], recorded["command"])
    assert "Repetitions 2 " in words(report_for(record))


def test_the_patient_returns_to_their_range_dose_language_and_calibration(course):
    clinic = Clinic(Setup(sim={"eeg_channels": 3, "rate_hz": 250}))
    with contextlib.closing(Wizard(clinic)) as wizard:
        wizard.begin(clinic.suggested_for(course.patient))
        kept = wizard.visit.prescription_for_robot()
        assert (wizard.visit.choices.side, kept.limits["top_speed"], kept.dose.repetitions) == (
            "left",
            0.4,
            2,
        )
        assert (kept.assist.mode, kept.assist.ends) == ("complete", {"flexion": 0.146, "extension": -0.151})
        assert wizard.visit.screen["lines"]["cue:Lift your hand"]["text"] == "Hand in die Höhe"
        assert (wizard.visit.screen["attends"], wizard.visit.screen["speaks"]) == ("right", True)
        wizard.reuse()
        assert view(wizard)["verdict"]["verdict"] == "ready"


def test_the_notes_are_all_there_and_in_the_report(course):
    assert [(note.kind, note.text, note.value, bool(note.withdrawn)) for note in notes_of(course)] == [
        ("note", "Müde am Ende", None, False),
        ("score", "Fugl-Meyer", 31, False),
        ("adverse event", "Red mark under the strap", None, True),
    ]
    page = words(report_for(course.patient.folder))
    assert "Müde am Ende" in page and "cannot be read" not in page


def test_what_a_refresh_kept_in_its_sentences_is_read_from_them_once(tmp_path):
    """Both are refreshes of `model-3`: one with an EEG that failed, and one with swapped leads."""
    for name in ("eeg-failed", "refused"):
        api.save_model(api.load_model(HERE / f"model-3-{name}.rtbci"), tmp_path / name)
    failed, refused = (api.load_model(tmp_path / name).summary for name in ("eeg-failed", "refused"))
    assert (failed.verdict, failed.verdict_of("extension"), failed.refused) == ("ready", "redo", False)
    assert permitted(failed, enforced=False).restricted == {"extension": "redo"}
    assert "Accuracy of the muscles alone" in words(report_for(tmp_path / "eeg-failed"))
    assert refused.refused and refused.can_be_repeated and not refused.measured
    assert {name: own.lead for name, own in failed.movements.items()} == {
        "extension": "brain",
        "flexion": "muscle",
    }


@pytest.mark.parametrize("name", ["model-3", "model-3-eeg-failed"])
def test_the_model_is_refreshed_and_keeps_its_brain_and_that_day_s_figures(name):
    then, released = api.load_model(HERE / f"{name}.rtbci"), api.load_model(HERE / "model-3.rtbci")
    today = api.refresh(then, recording(trials=1, seconds=4.0, eeg_channels=4, rate_hz=250, **CANNOT_EXTEND))
    own = today.summary.movements["extension"]
    assert own.carried_over and own.cued.assisted == released.summary.movements["extension"].cued.assisted
    assert own.verdict == released.summary.verdict_of("extension") and "earlier day" in today.summary.reason
