"""The signal check, from which a recording is begun or the course's calibration is taken as it is."""

from functools import partial

from rtbci.common.errors import UserError
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.wizard.background import WarmUp
from rtbci_calibration.wizard.fit_step import fitting_job
from rtbci_calibration.wizard.fitting import warm_up_refresh
from rtbci_calibration.wizard.listener import Listener
from rtbci_calibration.wizard.offering import refusal
from rtbci_calibration.wizard.record_step import RecordStep
from rtbci_calibration.wizard.step import View, WizardStep
from rtbci_calibration.wizard.verdict_step import VerdictStep
from rtbci_calibration.wizard.visit import Visit


class CheckStep(WizardStep):
    """Owns the `listener`, until it hands that on to a recording. Its actions give the step that follows."""

    name = "check"
    visit: Visit

    def __init__(self, visit: Visit, listener: Listener) -> None:
        self.visit, self.listener = visit, listener
        self._handed_on = False
        offered = visit.offering.offer.calibration
        self._refresh_s = visit.protocol.refresh_s(offered.needing_eeg()) if offered else None

    def record(self) -> RecordStep:
        return self._recording(self._new_calibration())

    def record_the_rest(self) -> RecordStep:
        if not (unfinished := self.visit.offering.renew().unfinished):
            raise UserError("There is no unfinished calibration to resume.")
        return self._recording(unfinished)

    def refresh(self) -> RecordStep:
        offer = self.visit.offering.renew()
        if not (offer.may_refresh and offer.calibration):
            raise UserError(refusal(offer))
        self.listener.require_signal()
        calibration = self._new_calibration(offer.calibration)
        warm_up = partial(warm_up_refresh, offer.calibration.model_path, self.listener.streams)
        return self._recording(calibration, warm_up)

    def reuse(self) -> VerdictStep:
        offer = self.visit.offering.renew()
        if not (offer.may_use and offer.calibration):
            raise UserError(refusal(offer))
        self.visit.settle_range()
        return VerdictStep(self.visit, offer.calibration, offer.calibration.model(), reused=True)

    def view(self) -> View:
        return {"signal": self.listener.view(), "refresh_s": self._refresh_s}

    def close(self) -> None:
        if not self._handed_on:
            self.listener.close()

    def _new_calibration(self, refreshed: Calibration | None = None) -> Calibration:
        visit, devices = self.visit, self.visit.offering.devices
        refreshes, needing_eeg = (refreshed.folder.name, refreshed.needing_eeg()) if refreshed else (None, [])
        folder = visit.course.new_calibration_folder()
        return Calibration.begin(
            folder, visit.protocol, visit.choices, devices.streams, refreshes, devices.wiring, needing_eeg
        )

    def _recording(self, calibration: Calibration, warm_up: WarmUp | None = None) -> RecordStep:
        self.visit.settle_range()
        standby = fitting_job(self.visit, calibration, warm_up) if warm_up else None
        self._handed_on = True
        return RecordStep(self.visit, self.listener, calibration, standby)
