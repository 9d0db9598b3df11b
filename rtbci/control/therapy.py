"""What counts in a session: attempts, repetitions and alarms. They are told as events, and advance the dose.

An attempt is a movement cue, or where there is no cue, an onset of the detector. It becomes a repetition
once the robot has assisted it for `ASSISTED_S` and, if the robot reports its joint, that has moved.
Each movement counts once, whether it spans several cues or a long cue holds several.
"""

from typing import Literal, NamedTuple

from rtbci.control.attempt import GuardedAttempt
from rtbci.control.dose import Dose, DoseProgress
from rtbci.control.guards.guard import RELAXED_S, Alarm
from rtbci.control.joints.estimate import MOVED, Readings
from rtbci.control.movements import parts
from rtbci.stream.signals import REST, STEP_S, Marker

ASSISTED_S = 0.5


class TherapyEvent(NamedTuple):
    """`label` is the class of an attempt or a repetition."""

    kind: Literal["attempt", "repetition", "resistance"] | Alarm
    label: str | None = None


class CountedStep(NamedTuple):
    """What happened at one step for which the robot was armed. It was `assisted` if the robot moved."""

    t: float
    cue: Marker | None
    cue_gated: bool
    tried: GuardedAttempt
    effort: float | None
    assisted: bool
    readings: Readings


class CountedAttempt(NamedTuple):
    """`idle_s` is the time since the patient last tried it, and `peak` their highest effort in it.

    `origin` is where the joint stood as the robot began to assist, if that is known. `extent` is the
    furthest that it has come from there, if that is more than its sensor's noise.
    """

    label: str
    cue: Marker | None
    assisted_s: float = 0.0
    idle_s: float = 0.0
    peak: float | None = None
    origin: float | None = None
    extent: float = 0.0

    @property
    def is_repetition(self) -> bool:
        return self.assisted_s >= ASSISTED_S and (self.origin is None or self.extent >= MOVED)

    def is_being_made(self, label: str) -> bool:
        return label == self.label and self.assisted_s > 0 and self.idle_s < RELAXED_S

    def is_over(self, step: CountedStep) -> bool:
        if self.cue and self.cue == step.cue and not self.is_repetition:
            return False  # there is still time
        return self.idle_s >= RELAXED_S or step.tried.movement not in (REST, self.label)

    def after(self, step: CountedStep) -> "CountedAttempt":
        if step.tried.movement != self.label:
            return self._measured(step)._replace(idle_s=self.idle_s + STEP_S)
        peak = self.peak
        if step.effort is not None:  # a cue that asks for little must not look like fatigue
            asked = self.cue.effort if self.cue and self.cue.effort else 1.0
            peak = max(peak or 0.0, min(1.0, step.effort / asked))
        assisted_s = self.assisted_s + STEP_S * step.assisted
        return self._measured(step)._replace(assisted_s=assisted_s, idle_s=0.0, peak=peak)

    def _measured(self, step: CountedStep) -> "CountedAttempt":
        """Of two joints, the first is measured. It may coast on for a moment after the patient has let go."""
        if not (reading := step.readings.get(parts(self.label)[0])):
            return self
        if not self.assisted_s:
            return self._replace(origin=reading.position)
        if self.origin is None or self.idle_s >= RELAXED_S:
            return self
        distance = abs(reading.position - self.origin)
        return self._replace(extent=max(self.extent, distance * (distance >= reading.resolution - 1e-9)))


class Therapy(NamedTuple):
    """With no `progress` the session is free, and only counted.

    Attributes
    ----------
    attempt : the one that is being counted.
    answered : the last cue that began an attempt.
    movement : what the patient was trying at the last step, if that was armed.
    alarms : those counted since the patient last rested. A dropout does not split one in two.
    last : the newest attempt that became a repetition.
    """

    progress: DoseProgress | None = None
    attempt: CountedAttempt | None = None
    answered: Marker | None = None
    movement: str | None = None
    alarms: frozenset[Alarm] = frozenset()
    last: CountedAttempt | None = None

    @property
    def done(self) -> bool:
        return bool(self.progress and self.progress.done)

    @property
    def effort_asked(self) -> float:
        return self.progress.challenge.effort if self.progress else 0.0

    def is_on_break(self, t: float) -> bool:
        return bool(self.progress and self.progress.break_left_s(t))

    def prescribed(self, dose: Dose | None) -> "Therapy":
        """At the start of this dose, or of a free session. An attempt under way belongs to neither."""
        return self._replace(progress=DoseProgress.of(dose) if dose else None, attempt=None)

    def changed(self, t: float, dose: Dose) -> "Therapy":
        """With the dose under way changed. One that asks for no more than is done is complete."""
        assert self.progress
        progress = self.progress.changed(t, dose)
        return self._replace(progress=progress if self.attempt else progress.between_attempts(t))

    def disarmed(self, t: float) -> "Therapy":
        """An attempt that this cuts short is no failure."""
        counts = self.attempt and self.attempt.is_repetition
        return self._replace(attempt=self.attempt if counts else None, movement=None)._concluded(t)

    def after(self, step: CountedStep) -> tuple["Therapy", list[TherapyEvent]]:
        events, alarms = list[TherapyEvent](), frozenset() if step.tried.resting else self.alarms
        if (alarm := step.tried.alarm) and alarm not in alarms:
            events, alarms = [TherapyEvent(alarm)], alarms | {alarm}
        new_cue = step.cue if step.cue and step.cue.label != REST and step.cue != self.answered else None
        if new_cue and self.attempt and self.attempt.is_being_made(new_cue.label):
            return self._replace(attempt=self.attempt._replace(cue=new_cue), answered=new_cue).after(step)
        now = self._concluded(step.t) if self.attempt and (new_cue or self.attempt.is_over(step)) else self
        attempt, progress = now.attempt, now.progress
        if not (attempt or now.done or now.is_on_break(step.t)) and (new_cue or self._begins_uncued(step)):
            attempt = CountedAttempt(new_cue.label if new_cue else step.tried.movement, new_cue)
            events.append(TherapyEvent("attempt", attempt.label))
        if attempt and not step.tried.hold:
            was_repetition, attempt = attempt.is_repetition, attempt.after(step)
            if attempt.is_repetition and not was_repetition:
                events.append(TherapyEvent("repetition", attempt.label))
                progress = progress and progress._replace(repetitions=progress.repetitions + 1)
        last = attempt if attempt and attempt.is_repetition else self.last
        return Therapy(progress, attempt, new_cue or self.answered, step.tried.movement, alarms, last), events

    def _begins_uncued(self, step: CountedStep) -> bool:
        """An onset in free use, or a further movement within a cue that has had its attempt."""
        if step.cue:
            return step.assisted and step.tried.movement == step.cue.label
        is_onset = self.movement is not None and step.tried.movement not in (REST, self.movement)
        return is_onset and not step.cue_gated

    def _concluded(self, t: float) -> "Therapy":
        progress, attempt = self.progress, self.attempt
        if progress and attempt:
            challenge = progress.challenge.after(progress.dose, attempt.is_repetition, attempt.peak)
            progress = progress._replace(challenge=challenge)
        return self._replace(attempt=None, progress=progress and progress.between_attempts(t))
