"""The wizard from the signal check to the verdict, on a clock that the tests drive."""

import contextlib

import pytest

from rtbci.app.setup import Setup
from rtbci.common.errors import UserError
from rtbci.decoders.settings import TrainSettings
from rtbci_calibration.patients.calibration import Kept
from rtbci_calibration.wizard.fitting import Fitting, fit
from rtbci_calibration.wizard.view import view
from tests.support.console import choices_with, install_protocol, plant_calibration, quick_setup
from tests.support.driven import DrivenWizard
from tests.support.signals import recording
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


@pytest.mark.parametrize(
    ("frames", "verdict", "said"),
    [((999, 1), "ready", None), ((90, 10), "ready", "dropped 10%"), ((43, 57), "redo", "dropped 57%")],
)
def test_the_verdict_knows_of_the_frames_that_the_display_dropped(frames, verdict, said, monkeypatch, wizard):
    calibration = plant_calibration()
    calibration.update(frames=frames)
    monkeypatch.setattr(type(calibration), "joined", lambda self: self.folder)
    fit(
        lambda *_: None,
        Fitting(calibration.folder, None, "P1", TrainSettings(), lambda _: recording(eeg_channels=0)),
    )
    summary = calibration.model().summary
    words = " ".join([summary.reason, *summary.advice])
    assert summary.verdict == verdict and (said in words if said else "dropped" not in words)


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
