"""Judging a robot by its acknowledgements, whichever way they come."""

from collections import deque

from rtbci.control.command import Acknowledgement, Command, LinkReport

# In the order of their numbers on the serial line. A robot leaves the states that have a trouble
# only on a command that is not armed, so it moves again only after a person has armed anew.
ROBOT_STATES: dict[str, str | None] = {
    "stopped": "The robot has just started or connected, and is not ready yet.",
    "ready": None,
    "armed": None,
    "expired": "The robot stopped by itself, because a command did not reach it in time.",
    "halted": "The robot reports its own stop. Release its stop button.",
}
SILENT = (
    "The robot does not answer in time. Check its power and cable, and that no other program has its port."
)
_REMEMBERED = 256


class RobotWatch:
    """Turns what was sent and what was heard into reports. It reads no clock."""

    def __init__(self, answer_s: float) -> None:
        self._answer_s = answer_s
        self._unanswered: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED)
        self._heard: deque[Acknowledgement] = deque(maxlen=_REMEMBERED)
        self._armed = False
        self._trouble: str | None = SILENT
        self._passing: str | None = None

    def sent(self, command: Command, t: float) -> None:
        self._armed = command.state == "armed"
        self._unanswered.append((command.seq, t))

    def heard(self, ack: Acknowledgement) -> None:
        while self._unanswered and self._unanswered[0][0] <= ack.seq:
            self._unanswered.popleft()
        self._heard.append(ack)
        self.fail(ROBOT_STATES[ack.state])

    def fail(self, trouble: str | None) -> None:
        """Set the standing trouble. One that interrupts a session is reported even if it is soon over."""
        if self._armed and self._trouble is None:
            self._passing = self._passing or trouble
        self._trouble = trouble

    def start_over(self, trouble: str) -> None:
        """The link is gone, and what was sent on it will never be answered."""
        self._unanswered.clear()
        self.fail(trouble)
        self._armed = False

    def overdue(self, t: float) -> bool:
        return bool(self._unanswered) and t - self._unanswered[0][1] > self._answer_s

    def report(self, t: float) -> LinkReport:
        standing = self._trouble or (SILENT if self.overdue(t) else None)
        report = LinkReport(standing is None, self._passing or standing, list(self._heard))
        self._passing = None
        self._heard.clear()
        return report
