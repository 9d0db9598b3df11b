"""The cued recording on a made-up clock, with real files and the real signal monitor."""

import os

import numpy as np
import pytest

from rtbci.common.errors import UserError
from rtbci.pipeline.monitor import Monitor
from rtbci.stream.signals import Chunk, StreamInfo
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.patients.choices import Choices
from rtbci_calibration.patients.course import Course
from rtbci_calibration.patients.offer import Devices, offer_for
from rtbci_calibration.protocols.protocol import Protocol
from rtbci_calibration.wizard.cued_recording import CuedRecording
from rtbci_calibration.wizard.view import exercise
from rtbci_drivers.files.read import read_recording
from tests.support.console import SHORT

PROTOCOL = Protocol(**SHORT | {"trials": 3})
CHOICES = Choices(patient="P1", side="left", emg="lsl:arm")
STREAMS = (StreamInfo("emg", 400, ("flexor", "extensor")),)


def begin(protocol=PROTOCOL):
    return Calibration.begin(
        Course.of(CHOICES, protocol).new_calibration_folder(), protocol, CHOICES, STREAMS
    )


def resumable(protocol=PROTOCOL, streams=STREAMS, **changes):
    choices = CHOICES.model_copy(update=changes)
    return offer_for(Course.of(choices, protocol), protocol, Devices(streams, choices.simulated)).unfinished


class Bench:
    """A patient whose flexor or extensor is ten times louder for exactly as long as it is cued."""

    def __init__(self, calibration=None, t=100.0, excused=()):
        self.calibration = calibration or begin()
        self.t, self.cues = t, []
        self.recording = CuedRecording(self.calibration, self.cues.append)
        self._monitor, self._noise = Monitor(STREAMS), np.random.default_rng(0)
        self.recording.start(t, excused)

    @property
    def kept(self):
        return len(self.calibration.journal.kept)

    def run(self, seconds, silent=False, flat=False, lost=0):
        for _ in range(round(seconds * 8)):
            gains = [100 if self.cues[-1].label == label else 10 for label in ("flexion", "extension")]
            samples = (self._noise.normal(size=(50, 2)) * gains * [1, not flat]).astype(np.float32)
            chunks = [] if silent else [Chunk("emg", samples[lost:], self.t + np.arange(lost, 50) / 400)]
            self.t += 0.125
            self.recording.hear(self.t, chunks, [c for chunk in chunks for c in self._monitor.feed(chunk)])

    def finish(self):
        """Record the rest, and check that the joined file holds the plan, each cue on its own contraction."""
        self.recording.start(self.t)
        self.run(PROTOCOL.duration_s)
        assert self.recording.complete
        recording = read_recording(self.calibration.joined())
        signal = recording.track("emg").whole()
        assert [m.label for m in recording.markers[::2]] == [t.label for t in self.calibration.journal.plan]
        assert [m.label for m in recording.markers[1::2]] == ["rest"] * 6
        for marker in recording.markers:
            inside = (signal.times >= marker.onset - 1e-6) & (signal.times < marker.onset + 2 - 1e-6)
            assert inside.sum() == 800
            expected = [100 if marker.label == label else 10 for label in ("flexion", "extension")]
            assert signal.samples[inside].std(axis=0) == pytest.approx(expected, rel=0.12)


def test_cues_are_stamped_on_the_signals_clock(private_home):
    bench = Bench()
    bench.finish()
    assert bench.recording.repeated == 0
    assert sorted(path.name for path in bench.calibration.folder.iterdir()) == [
        "calibration.xdf",
        "trials.json",
    ]
    if os.name == "posix":
        assert all(path.stat().st_mode & 0o077 == 0 for path in private_home.rglob("*"))


def test_a_pause_gives_up_only_the_trial_under_way():
    bench = Bench()
    bench.run(3 + 4 + 1)
    bench.recording.pause(bench.t)
    bench.run(10)
    assert (bench.kept, bench.recording.cue, bench.cues[-1].label) == (1, None, "rest")
    assert "not kept, and will come again" in bench.recording.notice
    bench.recording.redo(bench.t)
    assert bench.kept == 1 and "comes again already" in bench.recording.notice
    bench.recording.redo(bench.t)
    assert bench.kept == 0
    bench.finish()


def test_redo_repeats_the_trial_under_way_and_then_those_kept():
    bench = Bench()
    with pytest.raises(UserError, match="no trial to redo"):
        bench.recording.redo(bench.t)
    bench.run(3 + 4 + 4 + 3)
    bench.recording.redo(bench.t)
    assert bench.kept == 2
    bench.recording.redo(bench.t)
    assert bench.kept == 1
    bench.finish()


@pytest.mark.parametrize(
    ("trouble", "seconds", "notice"), [("silent", 0.25, "was lost"), ("flat", 2, "was disturbed")]
)
def test_a_spoiled_trial_is_repeated_by_itself(trouble, seconds, notice):
    bench = Bench()
    bench.run(3.5)
    bench.run(seconds, **{trouble: True})
    bench.run(3.5 - seconds)
    assert (bench.kept, bench.recording.repeated) == (0, 1)
    assert notice in bench.recording.notice
    bench.finish()


def test_lasting_trouble_pauses_unless_the_clinician_accepted_that_electrode():
    bench, accepted = Bench(), Bench(excused=[("emg", "extensor")])
    bench.run(30, flat=True)
    accepted.run(30, flat=True)
    assert (bench.kept, bench.recording.cue) == (0, None)
    assert "in a row" in bench.recording.notice
    assert accepted.recording.complete


@pytest.mark.parametrize(("lost", "kept"), [(1, 1), (4, 0)])
def test_short_gaps_spoil_a_trial_only_when_they_are_dense(lost, kept):
    bench = Bench()
    bench.run(7, lost=lost)
    assert bench.kept == kept


def rests_of(calibration):
    return [round(m.duration) for m in read_recording(calibration.joined()).markers if m.label == "rest"]


def test_a_long_rest_is_recorded_whole_and_comes_again_after_a_pause():
    protocol = PROTOCOL.model_copy(update={"long_rests_s": (10,)})
    bench = Bench(begin(protocol))
    bench.run(3 + 12 + 5)
    bench.recording.pause(bench.t)
    bench.recording.start(bench.t)
    bench.run(3 + 10 + 12)
    assert rests_of(bench.calibration) == [2, 2, 2, 10, 2, 2, 2]


@pytest.mark.parametrize("redone", [False, True])
def test_a_passive_stretch_is_kept_as_rest_however_noisy_and_is_never_asked_for_again(redone):
    bench = Bench()
    bench.run(3 + 4)
    bench.recording.pause(bench.t)
    bench.recording.start(bench.t, passive_s=6)
    bench.run(7, flat=True)
    assert (bench.kept, bench.recording.cue) == (2, None)
    if redone:
        bench.recording.redo(bench.t)
    bench.recording.start(bench.t)
    bench.run(3 + 20)
    assert rests_of(bench.calibration) == [2, *([] if redone else [6]), 2, 2, 2, 2, 2]


def test_a_passive_stretch_can_be_done_again_and_one_that_is_interrupted_says_so():
    bench = Bench()
    bench.run(3 + 4)
    bench.recording.pause(bench.t)
    for seconds in (6, 8):
        bench.recording.start(bench.t, passive_s=seconds)
        bench.run(seconds + 1)
    bench.recording.start(bench.t, passive_s=10)
    bench.run(2)
    bench.recording.pause(bench.t, "Stop was pressed.")
    assert bench.recording.notice == "Stop was pressed. The passive movement was not kept."
    bench.recording.start(bench.t)
    bench.run(3 + 20)
    assert rests_of(bench.calibration) == [2, 8, 2, 2, 2, 2, 2]


def test_a_silent_amplifier_pauses():
    bench = Bench()
    bench.run(8)
    bench.run(2.5, silent=True)
    assert (bench.kept, bench.recording.cue) == (1, None)
    assert "signal stopped" in bench.recording.notice


def test_after_a_crash_and_a_restart_of_the_clock_it_resumes_with_its_trials():
    before = Bench(t=5000.0)
    before.run(3 + 4 + 4)
    part = before.calibration.folder / "part-1.xdf"
    on_disk = part.read_bytes()
    before.run(1)
    before.recording.pause(before.t)
    part.write_bytes(part.read_bytes()[: len(on_disk) + 100])

    after = Bench(resumable(), t=7.0)
    assert after.kept == 2
    after.finish()


def test_only_the_same_exercise_side_devices_and_day_can_be_resumed():
    bench = Bench()
    bench.run(8)
    bench.recording.pause(bench.t)
    assert resumable()
    assert not resumable(patient="P2")
    assert not resumable(emg="sim")
    assert not resumable(side="right")
    assert not resumable(Protocol(**SHORT))
    assert not resumable(streams=(StreamInfo("emg", 500, ("flexor", "extensor")),))
    bench.calibration.update(started=bench.calibration.journal.started.replace(year=2020))
    assert not resumable()


def test_a_newer_journal_is_refused():
    calibration = begin()
    journal = calibration.folder / "trials.json"
    journal.write_text(journal.read_text().replace('"version":3', '"version":4', 1))
    with pytest.raises(UserError, match="newer rtbci"):
        Calibration.open(calibration.folder)


def test_what_to_ignore_is_asked_for_twice_and_labelled_as_rest_with_a_name(private_home):
    protocol = Protocol(**SHORT | {"trials": 2, "ignore": [{"name": " fist ", "say": "Make a fist"}]})
    bench = Bench(begin(protocol))
    bench.run(protocol.duration_s + 1)
    labels = [marker.label for marker in read_recording(bench.calibration.joined()).markers]
    assert bench.recording.complete and labels[::2].count("rest:fist") == 2 and set(labels[1::2]) == {"rest"}
    assert exercise(protocol)["ignored"]["rest:fist"]["say"] == "Make a fist"
