"""The step after a session, with its totals and its reports."""

from rtbci_calibration.wizard.live_step import LiveStep
from rtbci_calibration.wizard.step import View, WizardStep


class DoneStep(WizardStep):
    """What is left of a session that has been closed. `session_path` is its record."""

    name = "done"

    def __init__(self, ended: LiveStep) -> None:
        self.visit, self._about = ended.visit, ended.about
        self.last_status, self.session_path = ended.last_status, ended.live.recording
        self._comparison = ended.comparison(self.last_status["totals"])

    def view(self) -> View:
        session = self.session_path.parent.name if self.session_path else None
        return self._about | {
            "totals": self.last_status["totals"],
            "session": session,
            "comparison": self._comparison,
        }
