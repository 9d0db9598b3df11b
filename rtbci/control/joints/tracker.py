"""All of a robot's joints. The controller, the jog and the screens take every position from here."""

from collections.abc import Mapping, Sequence

from rtbci.control.assist import Assist
from rtbci.control.joints.estimate import FRESH_S, JointEstimate, JointReading
from rtbci.control.joints.watch import Complaint, JointWatch, Use
from rtbci.control.movements import Moves, opposite, parts, single_movements

SILENT_S = 0.5  # after this without an answer it is the link that fails, not the joint

Movements = tuple[str, ...]


class JointTracker:
    """Keeps an estimate and a watch for each joint that a link reports. With none, it finds nothing.

    Answers that no longer give a position count as standing still. After any complaint about a joint that
    has a range, `doubt` says why that range may no longer lie where it was marked, until `confirm`.
    """

    def __init__(
        self,
        classes: Sequence[str],
        assist: Assist | None,
        travel: tuple[float, float],
        patience_s: float,
        jogging: bool = False,
    ) -> None:
        ranged = assist.joint_of if assist else {}
        self.doubt: str | None = None
        self._all = names = tuple(single_movements([*classes, *ranged]))
        self._sharing: dict[str, Movements] = {
            name: (ranged[name].down, ranged[name].up)
            if name in ranged
            else tuple(other for other in names if other == name or opposite(name, other))
            for name in names
        }
        combined = any(len(parts(label)) > 1 for label in classes)
        self._one_joint = len(assist.joints) == 1 if assist else not combined
        self._directions = {name: joint.direction(name) for name, joint in ranged.items()}
        self._use: Use = "range" if assist else "jog" if jogging else "free"
        self._travel, self._patience_s = travel, patience_s
        self._watches: dict[tuple[str, Movements], JointWatch] = {}
        self._answers: dict[str, tuple[float, list[Movements], bool]] = {}
        self._moves: Moves = {}
        self._t = 0.0

    def hear(self, t: float, link: str, position: float | None, positions: Mapping[str, float]) -> None:
        """`positions` gives the joint of each movement. Without it, `position` is that of some joint."""
        found = {self._sharing[name]: at for name, at in positions.items() if name in self._sharing}
        is_named = bool(found)
        if not found and position is not None:
            found[self._all] = position
        self._answers[link] = t, list(found), is_named
        for movements, at in found.items():
            if watch := self._watches.get((link, movements)):
                watch.hear(t, at)
            else:
                use = self._use if is_named or self._one_joint else "free"
                self._watches[link, movements] = JointWatch(
                    JointEstimate(t, at), movements, use, self._travel, self._patience_s, self._directions
                )

    def forget(self, link: str) -> None:
        """The link is down, and another robot may come in this one's place. A range must survive that."""
        self._answers.pop(link, None)
        if self._use != "range":
            self._watches = {key: watch for key, watch in self._watches.items() if key[0] != link}

    def check(self, t: float) -> Complaint | None:
        """Why the robot must stop, if it must."""
        duration_s, self._t = t - self._t, t
        heard = {link for link, (heard_t, *_) in self._answers.items() if t - heard_t <= SILENT_S}
        complaints = [
            watch.ran(t, self._moves if link in heard else {}, duration_s)
            for (link, _), watch in self._watches.items()
        ]
        complaint = next(filter(None, complaints), None)
        if complaint and self._use == "range":
            self.doubt = self.doubt or complaint.text
        return complaint

    def told(self, moves: Moves) -> None:
        """What the robot is to do from the last `check` on."""
        self._moves = moves

    def confirm(self) -> None:
        """A person has seen that each joint is where the robot says."""
        self.doubt = None
        for watch in self._watches.values():
            watch.start_over()

    def readings(self, t: float) -> dict[str, JointReading]:
        """A robot's one `position` stands for every movement only if they all share one joint."""
        return {
            name: reading
            for movements, estimate, is_named in self._fresh(t)
            if is_named or self._one_joint
            for name, reading in dict.fromkeys(movements, estimate.reading).items()
        }

    def first_position(self, t: float) -> float | None:
        """Of the robot's first or only joint, whichever movements that serves."""
        return next((estimate.position for _, estimate, _ in self._fresh(t)), None)

    def _fresh(self, t: float) -> list[tuple[Movements, JointEstimate, bool]]:
        return [
            (movements, self._watches[link, movements].estimate, is_named)
            for link, (heard_t, joints, is_named) in self._answers.items()
            if t - heard_t <= FRESH_S
            for movements in joints
        ]
