"""What counts in a session: attempts, repetitions and alarms. They are told as events, and advance the dose.

An attempt is a movement cue, or where there is no cue, an onset of the detector. It becomes a repetition
once the robot has assisted it for `ASSISTED_S` and, if the robot reports its joint, that has moved.
Each movement counts once, whether it spans several cues or a long cue holds several.

A catch cue asks the patient to stay relaxed. It is neither an attempt nor part of the dose.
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
    """`label` is the class of the movement, where there is one.

    An `attempt` ends in a `repetition` or a `miss`. A `catch` cue ends in a `catch-start` of the robot, or in
    a `miss`. `unearned` is the start of a missed cue's movement that the robot makes anyway.
    """

    kind: Literal["attempt", "repetition", "miss", "catch", "catch-start", "unearned", "resistance"] | Alarm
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
    is_catch: bool = False


class CountedAttempt(NamedTuple):
    """`idle_s` is the time since the patient last tried it, and `peak` their highest effort in it.

    `origin` is where the joint stood as the robot began to assist, if that is known. `extent` is the
    furthest that it has come from there, if that is more than its sensor's noise. It is `alarmed` if a
    guard raised an alarm in it.
    """

    label: str
    cue: Marker | None
    assisted_s: float = 0.0
    idle_s: float = 0.0
    peak: float | None = None
    origin: float | None = None
    extent: float = 0.0
    is_catch: bool = False
    alarmed: bool = False

    @property
    def is_repetition(self) -> bool:
        has_moved = self.origin is None or self.extent >= MOVED
        return self.assisted_s >= ASSISTED_S and has_moved and not self.is_catch

    @property
    def has_counted(self) -> bool:
        """As a repetition, or in a catch cue as a start of the robot."""
        return self.assisted_s > 0 if self.is_catch else self.is_repetition

    def is_being_made(self, label: str) -> bool:
        return label == self.label and self.assisted_s > 0 and self.idle_s < RELAXED_S and not self.is_catch

    def is_over(self, step: CountedStep) -> bool:
        if self.cue and self.cue == step.cue and not self.is_repetition:
            return False  # there is still time
        if self.cue and step.cue_gated and not self.assisted_s:
            return True  # nothing can start after the cue
        return self.idle_s >= RELAXED_S or step.tried.movement not in (REST, self.label)

    def after(self, step: CountedStep) -> "CountedAttempt":
        if step.tried.movement != self.label and not (self.is_catch and step.assisted):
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


class Miss(NamedTuple):
    """A movement cue that had ended at `t` with no repetition."""

    t: float
    attempt: CountedAttempt


class Therapy(NamedTuple):
    """With no `progress` the session is free, and only counted.

    Attributes
    ----------
    attempt : the one that is being counted.
    answered : the last cue that began an attempt.
    movement : what the patient was trying at the last step, if that was armed.
    alarms : those counted since the patient last rested. A dropout does not split one in two.
    last : the newest attempt that became a repetition.
    miss : that of the last cue, until the next begins.
    """

    progress: DoseProgress | None = None
    attempt: CountedAttempt | None = None
    answered: Marker | None = None
    movement: str | None = None
    alarms: frozenset[Alarm] = frozenset()
    last: CountedAttempt | None = None
    miss: Miss | None = None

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

    def can_change_to(self, dose: Dose) -> bool:
        """Whether there is a dose under way whose count means the same under this one."""
        return bool(self.progress and not self.done and self.progress.dose.counts == dose.counts)

    def changed(self, t: float, dose: Dose) -> "Therapy":
        """With the dose under way changed. One that asks for no more than is done is complete."""
        assert self.progress
        progress = self.progress.changed(t, dose)
        return self._replace(progress=progress if self.attempt else progress.between_attempts(t))

    def disarmed(self, t: float) -> "Therapy":
        """An attempt that this cuts short is no failure."""
        counts = self.attempt and self.attempt.is_repetition
        return self._replace(attempt=self.attempt if counts else None, movement=None, miss=None)._concluded(t)

    def after(self, step: CountedStep) -> tuple["Therapy", list[TherapyEvent]]:
        events, alarms = list[TherapyEvent](), frozenset() if step.tried.resting else self.alarms
        if (alarm := step.tried.alarm) and alarm not in alarms:
            events, alarms = [TherapyEvent(alarm)], alarms | {alarm}
        new_cue = step.cue if step.cue and step.cue.label != REST and step.cue != self.answered else None
        if new_cue and self.attempt and self._spans(new_cue, step):
            return self._replace(attempt=self.attempt._replace(cue=new_cue), answered=new_cue).after(step)
        now = self._replace(alarms=alarms, answered=new_cue or self.answered, movement=step.tried.movement)
        if self.attempt and (new_cue or self.attempt.is_over(step)):
            now = now._ended(step.t, self.attempt, events)
        may_begin = not (now.attempt or now.done or now.is_on_break(step.t))
        if may_begin and (new_cue or self._begins_uncued(step)):
            now = now._begun(new_cue, step, events)
        return now._followed(step, now.attempt, events) if now.attempt else now, events

    def _spans(self, cue: Marker, step: CountedStep) -> bool:
        """Whether the movement under way answers this cue too. Where cues are counted, each has its own."""
        is_apart = step.is_catch or (self.progress and self.progress.dose.counts == "cues")
        return bool(self.attempt and self.attempt.is_being_made(cue.label)) and not is_apart

    def _begun(self, cue: Marker | None, step: CountedStep, events: list[TherapyEvent]) -> "Therapy":
        label, is_catch = cue.label if cue else step.tried.movement, step.is_catch and cue is not None
        events.append(TherapyEvent("catch" if is_catch else "attempt", label))
        progress = self.progress.counting("cues") if self.progress and cue and not is_catch else self.progress
        return self._replace(
            attempt=CountedAttempt(label, cue, is_catch=is_catch), progress=progress, miss=None
        )

    def _followed(self, step: CountedStep, before: CountedAttempt, events: list[TherapyEvent]) -> "Therapy":
        attempt, progress = before if step.tried.hold else before.after(step), self.progress
        if attempt.has_counted and not before.has_counted:
            events.append(TherapyEvent("catch-start" if attempt.is_catch else "repetition", attempt.label))
            progress = progress.counting("repetitions") if progress and not attempt.is_catch else progress
        attempt = attempt._replace(alarmed=attempt.alarmed or step.tried.alarm is not None)
        last = attempt if attempt.is_repetition else self.last
        return self._replace(attempt=attempt, progress=progress, last=last)

    def _ended(self, t: float, attempt: CountedAttempt, events: list[TherapyEvent]) -> "Therapy":
        if attempt.has_counted:
            return self._concluded(t)
        events.append(TherapyEvent("miss", attempt.label))
        is_missed_cue = attempt.cue is not None and not attempt.is_catch
        return self._replace(miss=Miss(t, attempt) if is_missed_cue else None)._concluded(t)

    def _begins_uncued(self, step: CountedStep) -> bool:
        """An onset in free use, or a further movement within a cue that has had its attempt."""
        if step.cue:
            return step.assisted and not step.is_catch and step.tried.movement == step.cue.label
        is_onset = self.movement is not None and step.tried.movement not in (REST, self.movement)
        return is_onset and not step.cue_gated

    def _concluded(self, t: float) -> "Therapy":
        progress, attempt = self.progress, self.attempt
        if progress and attempt and not attempt.is_catch:
            challenge = progress.challenge.after(progress.dose, attempt.is_repetition, attempt.peak)
            progress = progress._replace(challenge=challenge)
        return self._replace(attempt=None, progress=progress and progress.between_attempts(t))
