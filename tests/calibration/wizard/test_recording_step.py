"""The wizard from the signal check to the verdict, on a clock that the tests drive."""

import contextlib

import pytest

from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci_calibration.patients.calibration import Kept
from rtbci_calibration.wizard.fitting import with_dropped_frames
from rtbci_calibration.wizard.view import view
from tests.support.console import choices_with, install_protocol, plant_calibration, quick_setup
from tests.support.driven import DrivenWizard
from tests.support.waiting import wait_for


@pytest.fixture
def wizard(private_home):
    install_protocol(private_home)
    with contextlib.closing(DrivenWizard(Setup(**quick_setup(sim={"eeg_channels": 0})))) as wizard:
        yield wizard


def is_flowing(wizard):
    return view(wizard)["signal"]["modalities"]["emg"]["flowing"]


def test_a_recording_pauses_without_its_screen_or_its_signal_and_goes_on_to_a_verdict(wizard):
    def recording():
        return view(wizard)["recording"]

    wizard.begin(choices_with(eeg=None))
    wizard.run_until(lambda: is_flowing(wizard))
    wizard.record()
    wizard.resume()
    wizard.run_until(lambda: recording()["kept"] == 2)
    wizard.run_until(lambda: recording()["paused"], seen=False, longest_s=3.5)
    assert "not on the screen" in recording()["notice"] and recording()["kept"] == 2

    wizard.presence.note("page", "clinician")
    wizard.resume()
    wizard.run_until(lambda: recording()["kept"] == 4)
    wizard.amplifier.silent = True
    wizard.run_until(lambda: recording()["paused"], longest_s=3.5)
    with pytest.raises(UserError, match="No steady sEMG"):
        wizard.resume()

    wizard.amplifier.silent = False
    wizard.run_until(lambda: is_flowing(wizard))
    wizard.resume()
    wizard.run_until(lambda: not wizard.current.calibration.upcoming)
    wait_for(lambda: wizard.step == "verdict" or view(wizard).get("fit", {}).get("failure"))
    summary = wizard.current.model.summary
    assert (summary.verdict, summary.trials["flexion"], summary.trials["extension"]) == ("ready", 4, 4)


def test_frames_are_counted_through_every_interruption_and_decide_the_verdict(wizard):
    def record(**which):
        wizard.run_until(lambda: is_flowing(wizard))
        wizard.record(**which)

    wizard.begin(choices_with(eeg=None))
    record()
    wizard.current.calibration.update(kept=(Kept(part="part-1.xdf", cues=()),))
    wizard.count_frames(10, 50)
    wizard.recheck()
    record(unfinished=True)
    wizard.count_frames(33, 7)
    wizard.recheck()
    frames = wizard.visit.offering.offer.unfinished.journal.frames
    assert frames == (43, 57)
    ready = plant_calibration().model().summary
    assert with_dropped_frames(ready, 999, 1) == ready
    assert "dropped 10%" in with_dropped_frames(ready, 90, 10).advice[0]
    judged = with_dropped_frames(ready, *frames)
    assert judged.verdict == "redo" and "dropped 57%" in judged.reason


def test_the_passive_steps_result_outlives_a_pause_and_a_new_connection(wizard):
    def result():
        recording = view(wizard)["recording"]
        return recording["passive"], recording["passive_measured"]

    wizard.begin(choices_with(eeg=None))
    wizard.run_until(lambda: is_flowing(wizard))
    wizard.record()
    wizard.move_passively(wizard.stops, confirmed=True)
    wizard.run_until(lambda: result()[0] != "moving")
    assert result() == ("kept", True)
    wizard.resume()
    wizard.pause()
    assert result() == ("kept", True)
    wizard.recheck()
    wizard.run_until(lambda: is_flowing(wizard))
    wizard.record(unfinished=True)
    assert result() == ("kept", True)
