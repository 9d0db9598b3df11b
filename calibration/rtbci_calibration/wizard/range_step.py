"""The step in which the range is set: before the devices are connected, or beside the verdict."""

from collections.abc import Callable

from rtbci.common.errors import UserError
from rtbci.control.assist import AssistMode
from rtbci.control.movements import joint_pairs, single_movements
from rtbci.session.log import SIMULATOR
from rtbci.session.reach import travel_of
from rtbci_calibration.wizard.range_finding import RangeFinding
from rtbci_calibration.wizard.step import View, WizardStep
from rtbci_calibration.wizard.verdict_step import VerdictStep
from rtbci_calibration.wizard.visit import Visit

_NO_PAIRS = (
    "A range needs each joint’s two movements, and this exercise’s labels do not tell which go together. "
    "Name them as opposites, such as flexion and extension."
)


class RangeStep(WizardStep):
    """Connects to the robot for a jog. It leads back to the `verdict`, or with none to the first step.

    `mode` and `returns` are how the robot is to help, as chosen so far. `stops()` is the wizard's count.
    """

    name = "range"
    visit: Visit

    def __init__(self, visit: Visit, verdict: VerdictStep | None, stops: Callable[[], int]) -> None:
        self.visit, self.verdict = visit, verdict
        labels, kept = visit.protocol.labels, visit.assist
        if not (pairs := joint_pairs(labels)):
            raise UserError(_NO_PAIRS)
        terms = visit.protocol.assist or kept
        self.mode: AssistMode = terms.mode if terms else "follow"
        self.returns = kept is not None and kept.start is not None
        self._was_simulated = visit.range_is_foreign and visit.prescription.marked_on == SIMULATOR
        movements = list(dict.fromkeys([*labels, *(name for pair in pairs for name in pair)]))
        robot = visit.equipment.start_jog(visit.choices, visit.prescription, movements)
        self.finding = RangeFinding(robot, pairs, None if self._was_simulated else kept, stops)

    def keep(self, mode: AssistMode, returns: bool) -> None:
        keep = self.visit.keep_range if self.verdict else self.visit.keep_range_waiting
        keep(self.finding.result(mode, returns))

    def view(self) -> View:
        finding = self.finding
        joints = [
            {
                "position": finding.position(pair[0]),
                "ends": {name: finding.ends.get(name) for name in pair},
                "start": finding.starts.get(pair[0]),
                "travel_deg": travel_of(pair[0], self.visit.equipment.travel_deg),
            }
            for pair in finding.pairs
        ]
        return {
            "range": {
                "status": finding.status,
                "joints": joints,
                "kept": finding.kept and finding.kept.model_dump(),
                "other_robot": self.visit.range_is_foreign,
                "was_simulated": self._was_simulated,
                "mode": self.mode,
                "mode_is_prescribed": self.visit.protocol.assist is not None,
                "returns": self.returns,
                "cramped": self._cramped(),
            }
        }

    def stop(self) -> None:
        self.finding.stop()

    def close(self) -> None:
        self.finding.close()

    def _cramped(self) -> list[str]:
        """The exercise's movements for which the marks leave no room."""
        try:
            marked = self.finding.result(self.mode, self.returns)
        except UserError:  # the marks are no range yet
            return []
        return [name for name in single_movements(self.visit.protocol.labels) if name in marked.cramped]
