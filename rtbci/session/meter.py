"""The figures of a running session, for its status."""

import math
import statistics
from collections import deque
from pathlib import Path

from rtbci.control.command import Acknowledgement
from rtbci.session.engine import Engine, Step
from rtbci.session.status import CueStatus, LinkStatus, LossStatus, MissStatus, Status, TrialStatus
from rtbci.stream.signals import REST, STEPS_PER_S

_RECENT = 5 * STEPS_PER_S


class StatusMeter:
    def __init__(self, engine: Engine, started: float, recording: Path | None) -> None:
        self._engine, self._started, self._recording = engine, started, recording
        self._steps: deque[Step] = deque(maxlen=_RECENT)
        self._round_trips_ms: dict[str, float] = {}

    def sent(self, step: Step) -> None:
        self._steps.append(step)

    def acknowledged(self, link: str, answer: Acknowledgement) -> None:
        if step := next((s for s in reversed(self._steps) if s.command.seq == answer.seq), None):
            self._round_trips_ms[link] = (answer.t - step.sent) * 1000

    def status(self, t: float) -> Status:
        engine, decision, cue = self._engine, self._engine.decision, self._engine.cue
        last, output = self._steps[-1].command if self._steps else None, engine.control.output
        guidance, miss = engine.control.guidance, engine.control.therapy.miss
        armed, allocation = engine.safety.state == "armed", engine.terms.allocation
        decoded = None if armed and engine.terms.is_blinded else last
        latencies_s = [step.sent - step.decision.t for step in self._steps if step.decision]
        return Status(
            session=engine.terms.session,
            state=engine.safety.state,
            cause=engine.cause(t),
            disarmed_for=engine.safety.disarmed_for,
            cannot_arm=engine.cannot_arm(t),
            caution=engine.caution,
            supervised=engine.supervised_until < math.inf,
            seq=last.seq if last else -1,
            intent=decoded.intent if decoded else REST,
            p=decoded.p if decoded else {},
            command=last.command if last else REST,
            speed=last.speed if last else 0.0,
            moves=last.moves if last else {},
            phase=last.phase if last else None,
            target=last.target if last else None,
            assist=engine.terms.assist.model_dump() if engine.terms.assist else None,
            busy=armed and guidance.is_busy,
            away=guidance.away,
            owes_return=engine.owes_return,
            tense=output.tense,
            out_of_time=guidance.too_strict == engine.settings.limits,
            restricted=dict(engine.settings.verdicts),
            watches_muscles=bool(engine.model and "emg" in engine.model.montages),
            reach=engine.reach,
            would_command=output.command,
            would_speed=output.speed,
            would_moves=output.moves,
            effort=decision.effort_in(output.command) if decision and decoded else None,
            hold=output.hold,
            alarm=output.alarm,
            adaptation=list(engine.adaptation),
            used=list(decision.used) if decision else [],
            channels={stream.kind: list(stream.channels) for stream in engine.streams},
            problems=decision.problems if decision else {},
            lost=dict(engine.watchdog.lost),
            loss={
                kind: LossStatus(share=m.share, lost=m.n_lost, gaps=m.n_gaps, bridged=m.n_bridged)
                for kind, m in engine.loss.items()
            },
            position=engine.joints.first_position(t),
            positions={name: reading.position for name, reading in engine.joints.readings(t).items()},
            range_doubt=engine.joints.doubt,
            links=[
                LinkStatus(
                    name=name,
                    ready=link.ready,
                    trouble=link.trouble,
                    round_trip_ms=self._round_trips_ms.get(name),
                    note=link.note,
                )
                for name, link in engine.links.items()
            ],
            latency_ms=statistics.median(latencies_s) * 1000 if latencies_s else None,
            missed_steps=engine.pace.missed_steps,
            repetitions={name: engine.counter.repetitions[name] for name in engine.classes if name != REST},
            totals=engine.counter.totals,
            dose=engine.dose(t),
            passive=engine.passive(t),
            elapsed_s=t - self._started,
            limits=engine.settings.limits.model_dump(),
            ceilings=engine.ceilings.model_dump(),
            sensitivity=engine.settings.sensitivity,
            cue=CueStatus(
                label=cue.label,
                duration=cue.duration,
                effort=cue.effort,
                left_s=max(0.0, cue.onset + cue.duration - t),
            )
            if cue
            else None,
            cue_trouble=engine.cue_trouble,
            unanswered=engine.unanswered.while_armed.movements,
            would_be_unanswered=engine.unanswered.at_all.movements,
            gauge=self._gauge(),
            miss=MissStatus(label=miss.attempt.label, since_s=t - miss.t) if miss else None,
            unearned=("moving" if guidance.guiding else "announced") if armed and guidance.unearned else None,
            trial=TrialStatus(arm=None if allocation.blinded else allocation.arm) if allocation else None,
            recording=str(self._recording) if self._recording else None,
        )

    def _gauge(self) -> int | None:
        cues, gauge = self._engine.cues, self._engine.control.tracking.gauge
        if not (cue := cues.asked) or cue.label == REST or cues.is_catch:
            return None
        return gauge.level if gauge.cue == cue else 0
