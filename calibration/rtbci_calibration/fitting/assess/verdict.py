"""The last step of the path: one assessment for each movement, made once, from the assembled model."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

from rtbci.pipeline.assessment import Assessment, Figures, Mishap, Reason, as_calibrated, rank, verdict_for
from rtbci.stream.recording import Recording
from rtbci_calibration.fitting.assess.lead_changes import LeadChanges, lead_changes
from rtbci_calibration.fitting.data.epochs import Epochs
from rtbci_calibration.fitting.fit.assembly import Assembly, Triggers
from rtbci_calibration.fitting.measure import eeg_test

TOO_MANY_DROPPED = 0.2
"""The share of the lights' frames at which a light no longer flickers at its own rate."""


@dataclass(frozen=True)
class Findings:
    """The `movements`' assessments, and what else there is to tell of.

    A `mishap` has spoilt the recording for all of them. `leads` are those of a refresh, and in the
    movements `returned` a muscle that gave nothing in the calibration has taken over. They have the brain's
    figures.
    """

    movements: dict[str, Assessment]
    mishap: Mishap | None
    leads: LeadChanges
    returned: dict[str, Figures]
    dropped_frames: float

    @property
    def best(self) -> Assessment:
        return max(self.movements.values(), key=lambda own: rank(own.verdict))


def assess(
    model: Assembly, epochs: Epochs, recordings: Sequence[Recording], now: str, dropped_frames: float
) -> Findings:
    """A movement's reason is the worst of its figures' outcome and of what else today has shown."""
    earlier, names = model.earlier, epochs.trials.classes[1:]
    files = tuple(PurePath(recording.name).name for recording in recordings)
    leads = (
        lead_changes(earlier.calibration, epochs, model.muscles.shows)
        if earlier and model.muscles
        else LeadChanges()
    )
    is_kept = bool(model.brain and model.brain.kept)

    def figures_of(triggers: Triggers, c: int) -> Figures:
        if earlier and is_kept and triggers[c - 1] == "brain":
            return earlier.figures(names[c - 1])
        return _figures(model, triggers, c, files, now)

    figures = {name: figures_of(model.triggers, c) for c, name in enumerate(names, 1)}
    by_muscle = [name for name, own in zip(names, model.triggers, strict=True) if own == "muscle"]
    due = [name for name in by_muscle if earlier and earlier.ceiling(name) != "redo"]
    muscles_failed = bool(due) and all(verdict_for(figures[name].outcome) == "redo" for name in due)
    mishap = _mishap(model, epochs, leads, muscles_failed, dropped_frames)

    def reasons(m: int, name: str) -> list[Reason | None]:
        """Where several are as bad, the first is given."""
        trigger = model.triggers[m]
        ceiling = as_calibrated(earlier.ceiling(name)) if earlier and trigger != "brain" else "ready"
        return [
            ceiling if earlier and earlier.calibrated == "redo" else None,
            mishap,
            "no-attempt" if name in leads.unseen else None,
            _eeg_failure(model, m) if trigger != "muscle" else None,
            figures[name].outcome,
            ceiling,
            "muscles-failed" if muscles_failed else None,  # so the guards cannot be trusted either
        ]

    movements = {}
    for m, name in enumerate(names):
        reason = min(filter(None, reasons(m, name)), key=lambda own: rank(verdict_for(own)))
        trigger = model.triggers[m]
        movements[name] = Assessment(trigger, reason, figures[name], is_kept and trigger == "brain")
    then = (
        tuple(map(earlier.calibration.fusions[0].trigger_of, range(len(names))))
        if earlier and earlier.muscle
        else model.triggers
    )
    returned = {
        name: figures_of(then, c)
        for c, name in enumerate(names, 1)
        if then[c - 1] == "brain" != model.triggers[c - 1]
    }
    return Findings(movements, mishap, leads, returned, dropped_frames)


def _figures(model: Assembly, triggers: Triggers, c: int, recordings: tuple[str, ...], now: str) -> Figures:
    own = model.trials_of(triggers, c)
    return Figures(
        outcome=model.outcome(triggers, c),
        recordings=recordings,
        fitted=now,
        cued=own.cues.metrics(c),
        detected=own.detected(c),
        wrong=own.wrongly(c),
        false_per_min_bound=own.false_per_min_bound(c),
        n_trials=int((own.trials.label == c).sum()),
        resembled_by=own.resembled_by(c),
    )


def _mishap(
    model: Assembly, epochs: Epochs, leads: LeadChanges, muscles_failed: bool, dropped_frames: float
) -> Mishap | None:
    """A model without one of its leads would be handed on from visit to visit, so that is refused too."""
    needs_eeg = not model.muscles or model.lead in ("brain", "both")
    found: dict[Mishap, object] = {
        "dropped-frames": dropped_frames >= TOO_MANY_DROPPED,
        "swapped-leads": leads.swapped,
        "lead-off": leads.is_one_off,
        "no-attempt": leads.unseen and (muscles_failed or not leads.seen),
        "eeg-unusable": needs_eeg and not epochs.has_usable_eeg,
    }
    return next((mishap for mishap, applies in found.items() if applies), None)


def _eeg_failure(model: Assembly, movement: int) -> Reason | None:
    if not (model.brain and model.brain.held_out):
        return "eeg-unusable"
    return "eeg-failed" if eeg_test.result(model.brain.standing, movement) == "failed" else None
