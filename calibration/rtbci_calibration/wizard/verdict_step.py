"""The step that shows how good a calibration is."""

from rtbci.pipeline.model import Model
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.wizard.step import View, WizardStep
from rtbci_calibration.wizard.verdict import explain
from rtbci_calibration.wizard.visit import Visit


class VerdictStep(WizardStep):
    """A `reused` calibration was taken as it is, so its verdict says nothing of the leads as they are now."""

    name = "verdict"
    visit: Visit

    def __init__(self, visit: Visit, calibration: Calibration, model: Model, reused: bool = False) -> None:
        self.visit, self.calibration, self.model, self.reused = visit, calibration, model, reused

    def view(self) -> View:
        calibration, offering = self.calibration, self.visit.offering
        return {
            "calibration": calibration.folder.name,
            "refreshing": calibration.is_refresh,
            "reused": self.reused,
            "earlier_day": offering.unconfirmed_day,
            "verdict": explain(self.model.summary, self.model.classes, calibration.journal.frames),
            "usable": offering.offer.permits(calibration),
        }
