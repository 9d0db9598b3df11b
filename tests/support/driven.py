"""A wizard whose time passes only when the test says so, with the simulated patient as its amplifier."""

import threading

from rtbci.app.console.equipment import Clinic
from rtbci_calibration.wizard.steps import Wizard
from rtbci_drivers.simulated.patient import SimulatedPatient

TURN_S = 0.25


class DrivenWizard(Wizard):
    def __init__(self, setup):
        self.amplifier = Amplifier(setup.sim)
        clinic = Clinic(setup)
        clinic.open_sources = lambda _: [self.amplifier]
        super().__init__(clinic, clock=lambda: self.amplifier.t)

    def run_until(self, condition, seen=True, longest_s=120):
        """Let time pass while the wizard listens, with a clinician's page in view or none."""
        deadline = self.clock() + longest_s
        while not condition():
            assert self.clock() < deadline, "the condition did not come about"
            if seen:
                self.presence.note("page", "clinician")
            self.amplifier.turn()


class Amplifier:
    """Each `turn` moves `t` on, and gives the samples of that time unless it is `silent`."""

    name = "driven"

    def __init__(self, settings):
        self._patient, self._per_turn = SimulatedPatient(settings), round(TURN_S * settings.rate_hz)
        self.streams, self.t, self.silent = self._patient.streams, 0.0, False
        self._changed, self._reads, self._is_due, self._is_open = threading.Condition(), 0, False, True

    def turn(self):
        """Returns once the wizard has taken that in, which it shows by reading again or by letting go."""
        with self._changed:
            self._is_due, self._is_open, enough = True, True, self._reads + 2
            assert self._changed.wait_for(lambda: self._reads >= enough or not self._is_open, 60)

    def read(self, timeout_s):
        with self._changed:
            self._reads += 1
            self._changed.notify_all()
            if not self._is_due:
                return []
            self._is_due, self.t = False, self.t + TURN_S
            chunks = self._patient.take(self._per_turn)
        return [] if self.silent else chunks

    def cue(self, label, effort=None):
        self._patient.cue(label, effort, self.t)

    def close(self):
        with self._changed:
            self._is_open = False
            self._changed.notify_all()
