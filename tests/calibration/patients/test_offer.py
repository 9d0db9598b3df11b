"""Which model is on offer, from a course's history and today's devices."""

from dataclasses import replace
from datetime import datetime

import pytest

from rtbci_calibration.patients import course as courses
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.patients.offer import Devices, offer_for
from rtbci_calibration.protocols.protocol import load_protocol
from rtbci_drivers.simulated.settings import PatientSettings
from rtbci_drivers.simulated.source import SimulatedSource
from tests.support.console import CHOICES, course_of, finish, install_protocol, plant_calibration, plant_model
from tests.support.models import SIM


@pytest.fixture
def passed(private_home):
    install_protocol(private_home)
    return plant_calibration()


def offer(kinds=("eeg", "emg"), simulated=("eeg", "emg"), **patient):
    streams = SimulatedSource(PatientSettings(**SIM | patient), kinds).streams
    return offer_for(course_of(), load_protocol(CHOICES.exercise), Devices(streams, simulated))


def allowed(found):
    return found.may_use, found.may_refresh, found.advised


def test_the_newest_calibration_that_passed_may_be_used_or_refreshed(passed):
    assert allowed(offer()) == (True, True, "refresh") and offer().permits(passed)
    later = plant_calibration(verdict="cues-only")
    assert offer().permits(later) and not offer().permits(passed)


@pytest.mark.parametrize(
    ("is_refresh", "cause", "why", "advised"),
    [
        (False, "chance", "last full calibration failed", "full"),
        (True, "swapped-leads", "last refresh failed", "refresh"),
        (True, "muscles-failed", "last refresh failed", "full"),
    ],
)
def test_after_a_failure_the_earlier_model_is_not_used_as_it_is(passed, is_refresh, cause, why, advised):
    plant_calibration(verdict="redo", cause=cause, refreshes=passed.folder.name if is_refresh else None)
    found = offer()
    assert allowed(found) == (False, True, advised) and why in found.why
    assert found.calibration.folder == passed.folder


def test_nor_after_a_whole_recording_that_could_not_be_fitted(passed):
    plant_calibration().model_path.unlink()
    assert allowed(offer()) == (False, True, "full") and "no verdict" in offer().why


def test_a_failure_counts_though_the_clock_was_a_year_back(passed, monkeypatch):
    class YearBack(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime(datetime.now().year - 1, 1, 1)

    monkeypatch.setattr(courses, "datetime", YearBack)
    failed = plant_calibration(verdict="redo", refreshes=passed.folder.name, days_ago=365)
    assert courses.begun(failed.folder) < courses.begun(passed.folder)
    assert not offer().may_use


@pytest.mark.parametrize("damaged", ["model.rtbci", "trials.json"])
def test_a_stricter_calibration_that_cannot_be_read_does_not_bring_back_a_looser_one(passed, damaged):
    (plant_calibration(verdict="cues-only").folder / damaged).write_text("{")
    assert not offer().may_use and "cannot be read" in offer().why


@pytest.mark.parametrize(
    ("today", "why"),
    [
        ({"kinds": ["eeg"]}, "sEMG, which is not connected"),
        ({"kinds": ["emg"]}, "EEG, which is not connected"),
        ({"eeg_channels": 4}, "other EEG electrodes"),
        ({"emg_channels": 1}, "other sEMG electrodes"),
        ({"rate_hz": 125}, "at 125 Hz"),
        ({"simulated": ("eeg",)}, "sEMG was simulated, and today’s is real"),
    ],
)
def test_a_model_that_does_not_suit_today_s_devices_is_good_for_nothing(passed, today, why):
    found = offer(**today)
    assert allowed(found) == (False, False, "full") and why in found.why


def test_nor_is_another_patient_s_even_in_this_patient_s_folder(passed):
    plant_calibration(made_for="P018")
    assert allowed(offer()) == (False, False, "full") and "another patient" in offer().why


def begun(refreshes=None):
    streams, folder = SimulatedSource(PatientSettings(**SIM)).streams, course_of().new_calibration_folder()
    return Calibration.begin(folder, load_protocol(CHOICES.exercise), CHOICES, streams, refreshes)


@pytest.mark.parametrize("is_refresh", [False, True])
def test_a_whole_recording_whose_fit_was_left_can_be_resumed(passed, is_refresh):
    finish(left := begun(passed.folder.name if is_refresh else None))
    found = offer()
    assert found.unfinished.folder == left.folder
    assert not found.may_use and found.why == "The last recording has no verdict yet."


def test_but_not_a_refresh_of_a_calibration_that_is_gone(passed):
    finish(begun("0000-gone"))
    assert offer().unfinished is None


@pytest.mark.parametrize("kind", ["eeg", "emg"])
def test_with_no_record_of_the_inputs_the_channels_order_tells_of_swapped_leads(passed, kind):
    plant_model(calibration := begun())
    assert offer().permits(calibration)
    streams = tuple(
        replace(own, channels=(*own.channels[1::-1], *own.channels[2:])) if own.kind == kind else own
        for own in calibration.journal.streams
    )
    found = offer_for(course_of(), load_protocol(CHOICES.exercise), Devices(streams, ("eeg", "emg")))
    assert allowed(found) == (False, True, "refresh") and "has changed since" in found.why
