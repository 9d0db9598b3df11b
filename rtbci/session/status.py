"""What a daemon says of itself, in answer to every request."""

from typing import Any, Literal, TypedDict

from rtbci.control.command import Phase, State
from rtbci.control.dose import DoseStatus
from rtbci.control.guards.guard import Alarm
from rtbci.control.movements import Moves
from rtbci.control.safety import DisarmedFor
from rtbci.control.sham import TrialArm
from rtbci.pipeline.assessment import Verdict
from rtbci.pipeline.decision import Problem
from rtbci.session.reach import Reach
from rtbci.session.totals import Totals
from rtbci.stream.signals import Kind


class CueStatus(TypedDict):
    label: str
    duration: float
    effort: float | None
    left_s: float


class LinkStatus(TypedDict):
    """`round_trip_ms` is None for a link that does not acknowledge. `note` is what its robot cannot do."""

    name: str
    ready: bool
    trouble: str | None
    round_trip_ms: float | None
    note: str | None


class LossStatus(TypedDict):
    """The `share` of the last 10 s that is missing. In all: samples `lost`, `gaps` and gaps `bridged`."""

    share: float
    lost: int
    gaps: int
    bridged: int


class PassiveStatus(TypedDict):
    movement: str
    left_s: float
    total_s: float
    done: bool


class MissStatus(TypedDict):
    label: str
    since_s: float


class TrialStatus(TypedDict):
    """`arm` is None in a blinded trial."""

    arm: TrialArm | None


class Status(TypedDict):
    """While a blinded trial's robot is armed, `intent`, `p` and `effort` are blank."""

    session: str
    state: State
    cause: str | None  # why it is in this state, or why this step is held
    disarmed_for: DisarmedFor | None  # set for as long as it is disarmed for that reason
    cannot_arm: str | None  # why `arm` would be refused now
    caution: str | None  # why a person should think before arming this model
    supervised: bool  # armed, and disarms without heartbeats
    seq: int  # of the newest command; -1 before the first
    intent: str
    p: dict[str, float]
    command: str
    speed: float
    moves: Moves
    phase: Phase | None
    target: float | None
    assist: dict[str, Any] | None  # the fields of `Assist`
    busy: bool  # the robot is completing a movement or has a return to make, so the next cue should wait
    away: bool  # a joint is away from its start, armed or not
    owes_return: bool  # the dose is done but for its last way back, which arming then makes
    tense: str | None  # the sEMG lead whose muscle slows or stops the robot's guiding now
    out_of_time: bool  # under the present limits, the last completion ended on the time limit
    restricted: dict[str, Verdict]  # the movements that are held to a verdict worse than "ready"
    watches_muscles: bool  # the model has sEMG, without which nothing notices a spasm or a pull
    reach: Reach | None  # of the newest repetition, if it was measured
    would_command: str  # what the robot would be told if it were armed: the try-out's feedback
    would_speed: float
    would_moves: Moves
    effort: float | None
    hold: str | None  # why the newest window must not move the robot
    alarm: Alarm | None  # what a guard saw, for as long as it holds the robot
    adaptation: list[str]  # how the decoder has moved away from its calibration
    used: list[Kind]  # the modalities behind `p`
    channels: dict[Kind, list[str]]  # of the connected devices; empty until then
    problems: dict[Kind, dict[str, Problem]]  # only the channels that have one
    lost: dict[Kind, str]  # modalities that are silent, frozen or not finite, each with the cause
    loss: dict[Kind, LossStatus]
    position: float | None  # the robot's first or only joint, -1 to 1, while it is being reported
    positions: dict[str, float]  # for each movement, its joint, where that is known
    range_doubt: str | None  # why the range must be confirmed before arming
    links: list[LinkStatus]
    latency_ms: float | None  # from the newest sample's time to the command, median of the last 5 s
    missed_steps: int
    repetitions: dict[str, int]  # the `assisted` of `totals`, by class
    totals: Totals
    dose: DoseStatus | None  # None in a free session
    passive: PassiveStatus | None  # only in the passive step of a calibration
    elapsed_s: float
    limits: dict[str, Any]  # the fields of `Limits`
    ceilings: dict[str, Any]  # the loosest that they may be set to
    sensitivity: float
    cue: CueStatus | None
    cue_trouble: str | None  # why the last cue from outside was not used, or why none can come
    unanswered: list[str]  # the movements for which cue after cue got no attempt while armed
    would_be_unanswered: list[str]  # the same, armed or not: the try-out's
    gauge: int | None  # how near the cued movement has come to starting, from 0 to 5
    miss: MissStatus | None  # of the last movement cue, until the next
    unearned: Literal["announced", "moving"] | None  # the robot makes a missed cue's movement anyway
    trial: TrialStatus | None  # only in a trial with a sham arm
    recording: str | None  # path of the .xdf file
