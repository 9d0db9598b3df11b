"""A session attempt by attempt, as the trial's tables give it."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Any, Literal

from pydantic import BaseModel, Field

from rtbci.session.cueing import cue_at
from rtbci.session.log import Session
from rtbci.stream.signals import REST, STEP_S, Marker
from rtbci_calibration.reports.performance import Performance

_UNCUED_S = 2.0  # for how long an attempt that moved nothing is followed
_BLINDED = "Empty in a blinded course, unless the export was asked to unblind."


class AttemptRow(BaseModel):
    """The descriptions go into the tables' dictionary."""

    time_s: float = Field(description="When it began, in seconds from the session's first sample.")
    movement: str = Field(
        description="The movement that was cued or, with no cue, the one that the decoder saw."
    )
    cue: str | None = Field(description="The movement that was asked for. Empty in free use.")
    outcome: Literal["repetition", "brief", "unassisted"] = Field(
        description="repetition; brief if the robot moved too little for one; or unassisted."
    )
    response: str | None = Field(
        description="followed, wrong or missed, by the cue's first movement. Empty unless armed throughout."
    )
    delay_s: float | None = Field(description="From the start of a followed cue to the robot's start.")
    effort: float | None = Field(
        description="In a repetition: the mean over the patient's contraction, as a share of full effort. "
        f"Empty where the brain triggers. {_BLINDED}"
    )
    range_share: float | None = Field(
        description="How far the joint moved, as a share of the robot's whole travel."
    )
    range_deg: float | None = Field(description="The same in degrees, if the set-up gives the robot's scale.")
    evidence: str | None = Field(
        description=f"What triggered the movement: muscle, brain, both, or sham. {_BLINDED}"
    )
    guard: str | None = Field(
        description="What held or slowed the robot: spasm, clonus, co-contraction, unknown (a clench), "
        "resistance, or hold for anything else."
    )
    guard_reason: str | None = Field(description="The first such cause, as the screen gave it.")
    unearned: bool = Field(
        description="Whether the robot made the movement anyway, after the cue was missed."
    )
    detected_s: float | None = Field(
        description="From the cue to the first step at which the patient's own signals showed the attempt, "
        f"in either arm. Empty if they did not, without a cue, and from an earlier release. {_BLINDED}"
    )

    def blinded(self) -> "AttemptRow":
        """Without what tells whether the patient's own signals moved the robot."""
        return self.model_copy(update=dict.fromkeys(("effort", "evidence", "detected_s")))


def attempt_rows(session: Session, performance: Performance) -> Iterator[AttemptRow]:
    times, cues = [step["sent"] for step in session.steps], session.ended_cues()
    answers = {answer.cue: answer for answer in performance.answers}
    counted = list(zip(session.repetitions, performance.repetitions, strict=True))
    begun = _attempts(session, performance)
    unearned = [step["sent"] for step in session.steps if step.get("unearned")]
    for (t, label), (following, _) in zip(begun, [*begun[1:], (float("inf"), "")], strict=False):
        cue = _movement_cue_at(t, cues)
        label = label or (cue.label if cue else session.steps[bisect_left(times, t)]["intent"])
        repetition, run = next(((own, run) for own, run in counted if t <= own.t < following), (None, None))
        end = max(
            cue.onset + cue.duration if cue else t + _UNCUED_S,
            run.onset + run.duration + STEP_S if run else t,
        )
        steps = session.steps[bisect_left(times, t) : bisect_left(times, min(end, following))]
        moved = [step for step in steps if step["command"] == label and step["phase"] != "return"]
        answer, reach = answers.get(cue) if cue else None, repetition.reach if repetition else None
        guard, guard_reason = _guard([step for step in steps if step["state"] == "armed"])
        yield AttemptRow(
            time_s=t,
            movement=repetition.label if repetition else label,
            cue=cue.label if cue else None,
            outcome="repetition" if repetition else "brief" if moved else "unassisted",
            response=answer.outcome if answer else None,
            delay_s=answer.start_s if answer else None,
            effort=run.effort if run else None,
            range_share=reach["share"] if reach else None,
            range_deg=reach["degrees"] if reach else None,
            evidence=_evidence(session, label, moved or steps),
            guard=guard,
            guard_reason=guard_reason,
            unearned=bisect_left(unearned, t) < bisect_left(unearned, following),
            detected_s=_detected_s(steps, cue) if cue else None,
        )


def count_cued(session: Session) -> int:
    """The cues that began an attempt, as a dose counts them. One cue may hold several attempts."""
    cues = session.ended_cues()
    return len({cue for t, _ in session.attempts if (cue := _movement_cue_at(t, cues))})


def _attempts(session: Session, performance: Performance) -> list[tuple[float, str | None]]:
    """Each one's time, and its class if the record gives that.

    Version 1 counted none. There, each cue while armed is one, and so is each further repetition.
    """
    if session.version > 1:
        return list(session.attempts)
    cues = [answer.cue for answer in performance.answers]
    found: dict[float, str | None] = {cue.onset: cue.label for cue in cues}
    unanswered = set(cues)
    for counted in session.repetitions:
        if (cue := _movement_cue_at(counted.t, cues)) and cue in unanswered:
            unanswered.remove(cue)
        else:
            found[counted.t] = counted.label
    return sorted(found.items())


def _movement_cue_at(t: float, cues: Sequence[Marker]) -> Marker | None:
    cue = cue_at(cues, t)
    return cue if cue and cue.label != REST else None


def _detected_s(steps: list[dict[str, Any]], cue: Marker) -> float | None:
    return next((step["sent"] - cue.onset for step in steps if step.get("detected") == cue.label), None)


def _guard(steps: list[dict[str, Any]]) -> tuple[str | None, str | None]:
    """What held or slowed the robot in these steps, and the first reason that was given."""
    alarms = [step["alarm"] for step in steps if step["alarm"]]
    holds = [step["hold"] for step in steps if step["hold"]]
    resisted = [
        step["cause"] for step in steps for own in step.get("events", ()) if own["kind"] == "resistance"
    ]
    guard = alarms[0] if alarms else "resistance" if resisted else "hold" if holds else None
    return guard, next(iter(holds + resisted), None)


def _evidence(session: Session, label: str, steps: list[dict[str, Any]]) -> str:
    """With the sEMG lost, or absent, it was the brain, whatever the calibration chose."""
    if session.allocation and session.allocation.arm == "sham":
        return "sham"
    used = next((step["used"] for step in steps if step["used"]), ["emg"])
    return session.about.leads.get(label, "muscle") if "emg" in used else "brain"
