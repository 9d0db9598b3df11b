"""The first step, in which the patient, the exercise and the devices are chosen."""

from rtbci.common.storage import store_warning
from rtbci_calibration.patients.screen import Screen, shown
from rtbci_calibration.wizard.step import View, WizardStep
from rtbci_calibration.wizard.visit import Visit


class SetupStep(WizardStep):
    """It knows nothing of the last patient, and has a `visit` only while that one's devices are opened."""

    name = "setup"

    def __init__(self, visit: Visit | None = None) -> None:
        self.visit = visit
        self._screen = visit.screen if visit else shown(Screen())

    def view(self) -> View:
        return {"screen": self._screen, "store_warning": store_warning()}
