"""The step in which a complete recording is fitted."""

from rtbci.common.errors import UserError
from rtbci.pipeline.model import Model
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.wizard.background import Job, WarmUp
from rtbci_calibration.wizard.fitting import Fitting, fit
from rtbci_calibration.wizard.step import View, WizardStep
from rtbci_calibration.wizard.visit import Visit


class FitStep(WizardStep):
    """`failure` says why the fit gave no model."""

    name = "fit"
    visit: Visit

    def __init__(self, visit: Visit, calibration: Calibration, standby: Job | None = None) -> None:
        self.visit, self.calibration, self._job = visit, calibration, standby
        self.failure: str | None = None

    def start(self) -> None:
        """The recording's files must be closed by now."""
        try:
            self._job = self._job or fitting_job(self.visit, self.calibration)
        except UserError as error:
            self.failure = str(error)

    def await_model(self) -> Model | None:
        try:
            if self._job:
                self._job.result()
                return self.calibration.model()
        except UserError as error:
            self.failure = str(error)
        return None

    def view(self) -> View:
        share, doing = self._job.progress if self._job else (0.0, "")
        return {
            "fit": {"share": share, "doing": doing, "failure": self.failure},
            "refreshing": self.calibration.is_refresh,
        }

    def close(self) -> None:
        if self._job:
            self._job.cancel()


def fitting_job(visit: Visit, calibration: Calibration, warm_up: WarmUp | None = None) -> Job:
    """A refresh starts from the calibration that is on offer."""
    offered, equipment, choices = visit.offering.offer.calibration, visit.equipment, visit.choices
    earlier = offered.model_path if offered and calibration.is_refresh else None
    settings = equipment.train.model_copy(update={"false_per_min": choices.false_per_min, **visit.trigger})
    course = visit.course.history()
    fitting = Fitting(calibration.folder, earlier, choices.patient, settings, equipment.read, course)
    return Job(fit, fitting, warm_up=warm_up)
