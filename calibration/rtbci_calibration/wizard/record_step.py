"""The step in which a calibration or a refresh is recorded, with the passive movement in its pauses."""

from collections.abc import Callable
from contextlib import suppress

from rtbci.common.errors import UserError
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.wizard import cues
from rtbci_calibration.wizard.background import Job
from rtbci_calibration.wizard.listener import Listener
from rtbci_calibration.wizard.offering import counts
from rtbci_calibration.wizard.passive import UNCONFIRMED, PassiveRecording
from rtbci_calibration.wizard.step import View, WizardStep
from rtbci_calibration.wizard.visit import Visit


class RecordStep(WizardStep):
    """Owns the `listener`, and begins paused. `standby` is a fit that warms up while the cues run."""

    name = "record"
    visit: Visit

    def __init__(
        self, visit: Visit, listener: Listener, calibration: Calibration, standby: Job | None
    ) -> None:
        self.visit, self.listener, self.calibration = visit, listener, calibration
        self.standby = standby
        self._recording = listener.prepare(calibration)
        self._passive: PassiveRecording | None = None

    def resume(self) -> None:
        self._end_passive()
        self.listener.resume()

    def redo(self) -> None:
        with self.listener.between_turns() as recording:
            recording.redo(self.listener.clock())

    def move_passively(
        self, confirmed: bool, is_attended: Callable[[], bool], was_stopped: Callable[[], bool]
    ) -> None:
        """`was_stopped()` tells of a Stop that came before there was a robot to hear it."""
        if not confirmed:
            raise UserError(UNCONFIRMED)
        if self._recording.cue or not self.calibration.upcoming:
            raise UserError("Pause the cues first.")
        self._end_passive()
        visit, part = self.visit, self.calibration.new_part()
        robot = visit.equipment.start_passive(
            visit.choices, visit.prescription_for_robot(), visit.protocol.labels, self.listener.sources
        )
        self._passive = passive = PassiveRecording(robot, self.listener, is_attended)
        if was_stopped():
            passive.stop()
        passive.start()
        if passive.measured:
            with suppress(UserError):  # a full disk ends the recording too, which says so
                self.calibration.note_measured(part)

    def view(self) -> View:
        cue = cues.shown(self._recording.cue, self.listener.clock())
        return {
            "signal": self.listener.view(),
            "recording": self._progress(),
            "refreshing": self.calibration.is_refresh,
            "frames": self.calibration.frames,
            "cue": cue,
            "flicker": self.visit.flicker_confirmed and cue is not None,
        }

    def stop(self) -> None:
        self.page_left()
        self.listener.pause("Stop was pressed. Every finished trial is kept.")

    def page_left(self) -> None:
        if passive := self._passive:
            passive.stop()

    def count_frames(self, n_shown: int, n_dropped: int) -> None:
        shown, dropped = self.calibration.frames
        self.calibration.frames = shown + n_shown, dropped + n_dropped

    def close(self) -> None:
        self._end_passive()
        self.listener.close()
        with suppress(UserError):  # a full disk fails the fitting too, which says so
            self.calibration.update()  # with its last frames
        if self.standby:
            self.standby.cancel()

    def _end_passive(self) -> None:
        if self._passive:
            self._passive.close()
        self._passive = None

    def _progress(self) -> View:
        recording, journal, running = self._recording, self.calibration.journal, self._passive
        left = journal.plan[len(journal.kept) :]
        measured = self.calibration.passive_measured
        passive = None if measured is None else "kept"
        if recording.passive and running:
            passive, measured = "moving", running.measured
        return counts(journal) | {
            "repeated": recording.repeated,
            "left_s": sum(map(journal.protocol.length_s, left)),
            "paused": recording.cue is None and bool(left),
            "passive": passive,
            "passive_measured": measured,
            "begun": recording.begun,
            "notice": recording.notice,
        }
