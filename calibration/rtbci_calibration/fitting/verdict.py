"""Saying in plain words whether each movement is good enough, for free use and for use with cues."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtbci.common.arrays import Array
from rtbci.pipeline.summary import LEAD_WORDS, USE_WORDS, CuedMetrics, MovementVerdict, Verdict, best
from rtbci.stream.signals import STEP_S
from rtbci_calibration.fitting.combination import Combination
from rtbci_calibration.fitting.trials import Trials

NEAR_BUDGET = 2.0
"""The upper bound on false starts may be this many times the budget."""

READY_TRIALS = 3
READY_DETECTED, READY_ACCURACY, READY_WRONG = 0.7, 0.7, 0.1
CUED_GAIN = 0.3
"""By which the share of true cues that are assisted must pass that of sham cues, and that of crossed ones."""

_USABLE_DETECTED = 0.15
_ENOUGH_REST_S, _ENOUGH_TRIALS = 60, 8


def may_act_alone(own: Combination, budget_per_min: float) -> bool:
    """Whether a modality, with the other lost, may drive the robot."""
    found = own.metrics
    safe = own.false_per_min_bound() <= NEAR_BUDGET * budget_per_min and found.wrong <= READY_WRONG / 2
    return safe and own.beats_chance and found.detected >= _USABLE_DETECTED


@dataclass(frozen=True)
class Judgement:
    """`earlier_trials` of each class, in a calibration that these trials refresh, count with them."""

    own: Combination
    budget_per_min: float
    earlier_trials: int = 0

    def of_movements(self) -> dict[str, MovementVerdict]:
        own, verdicts = self.own, {}
        for c, name in enumerate(own.trials.classes[1:], 1):
            verdict, reason = self._judge(c) if own.beats_chance else ("redo", "Its result could be luck.")
            verdicts[name] = MovementVerdict(
                own.fusion.lead_of(c - 1), verdict, reason, own.detected(c), own.cues.metrics(c)
            )
        return verdicts

    def of_the_whole(self) -> tuple[Verdict, str]:
        """The best of the movements' verdicts. Where they differ, the reason goes through them."""
        found, movements = self.own.metrics, self.of_movements()
        right = f"On signal it had not seen, it was right {found.accuracy:.0%} of the time"
        right += f"; guessing gives {found.chance:.0%}."
        if not self.own.beats_chance:
            return (
                "redo",
                f"{right} That could be luck. Check the electrodes, explain the task and record again.",
            )
        overall = best(*(own.verdict for own in movements.values()))
        verdict, reason = self._judge(None)
        if verdict != overall or len({(own.lead, own.verdict) for own in movements.values()}) > 1:
            reason = describe_movements(movements)
        return overall, f"{right} {reason}" + " Record again." * (overall == "redo")

    def _judge(self, c: int | None) -> tuple[Verdict, str]:
        """Of one class, or of all together."""
        own, found, trials = self.own, self.own.metrics, self.own.trials
        if c in own.silent:
            return "redo", "No muscle showed it."
        detected, wrong, accuracy = (
            (own.detected(c), own.wrongly(c), own.accuracy(c))
            if c
            else (found.detected, found.wrong, found.accuracy)
        )
        bound, cued = own.false_per_min_bound(c), own.cues.metrics(c)
        n_trials = self.earlier_trials + int(np.bincount(trials.label).min())
        noticed = f"started the right movement in {detected:.0%} of attempts"
        expected = f"up to {max(0.1, bound):.1f} false starts a minute ({_rest(trials)})"
        confused = " and ".join(
            f"it cannot tell {label} from “{name}”"
            for name, label in own.mistaken.items()
            if not c or label == trials.classes[c]
        )
        chosen = (
            "it started this in {:.0%} of other attempts"
            if c
            else "it chose a wrong movement in {:.0%} of attempts"
        )
        doubts = (
            (bool(confused), confused),
            (
                bound > NEAR_BUDGET * self.budget_per_min,
                f"expect {expected}, and you allow {self.budget_per_min:g}",
            ),
            (wrong > READY_WRONG, chosen.format(wrong)),
            (detected < READY_DETECTED, f"it only {noticed}"),
            (accuracy < READY_ACCURACY, "it is too unsure"),
            (n_trials < READY_TRIALS, f"{n_trials} trials of a class are too few to be sure"),
        )
        doubt = next((words for applies, words in doubts if applies), None)
        if cued.margin < CUED_GAIN:
            return "redo", (
                f"In free use, {doubt}. Even with" if doubt else "With"
            ) + f" cues, {_with_cues(cued)}."
        if not doubt:
            return "ready", f"It {noticed}. Expect {expected}."
        return "cues-only", f"In free use, {doubt}." + (
            "" if c else f" Use cues: with them, {_with_cues(cued)}."
        )


def describe_movements(movements: dict[str, MovementVerdict]) -> str:
    """What leads each, how it may be used, and why if that is not freely."""
    return " ".join(
        f"For {name}, {LEAD_WORDS[own.lead]}: {USE_WORDS[own.verdict]}."
        + f" {own.reason}" * (own.verdict != "ready")
        for name, own in movements.items()
    )


def _with_cues(cued: CuedMetrics) -> str:
    said = f"it detected {cued.assisted:.0%} of attempts, and moved on {cued.sham:.0%} of cues without one"
    return said if cued.crossed is None else f"{said} and on {cued.crossed:.0%} of those with another attempt"


def _rest(trials: Trials) -> str:
    """What rest the false starts were judged on. A patient may fidget in a long one and in no short one."""
    resting = trials.label == 0
    onset, end = trials.onset[resting], trials.end[resting]
    stretch = np.cumsum(np.r_[0, onset[1:] > end[:-1] + STEP_S])  # rests that adjoin are one
    longest_s = np.bincount(stretch, weights=end - onset).max()
    return f"judged on {np.sum(end - onset):.0f} s of rest, at most {longest_s:.0f} s at a stretch"


def advise(own: Combination, budget_per_min: float, contracts: Array | None) -> Iterator[str]:
    """What would improve a poor result. `contracts` says which movements show in any sEMG."""
    trials = own.trials
    found, movements = own.metrics, np.array(trials.classes[1:])
    if contracts is not None and not contracts.all():
        without = "" if "eeg" in own.fusion.kinds else " If it cannot, add EEG, so that the brain can lead."
        silent = ", ".join(movements[~contracts])
        yield f"No muscle showed {silent}. If it can contract, move a lead onto it.{without}"
    for name, label in own.mistaken.items():
        yield f"“{name}” passes for {label}. Add another sEMG lead, on a muscle that only one of them uses."
    by_muscle = [c for c in range(1, len(trials.classes)) if own.fusion.lead_of(c - 1) != "brain"]
    if any(own.false_per_min_bound(c) > NEAR_BUDGET * budget_per_min for c in by_muscle[:1]):
        yield "The muscles were restless between attempts. Support the limb, and let the patient go limp."
    is_rest_short = np.sum(trials.y == 0) * STEP_S < _ENOUGH_REST_S
    if own.false_per_min_bound() > NEAR_BUDGET * budget_per_min and is_rest_short:
        yield "Record a minute of unbroken rest, so that false starts can be judged more closely."
    if found.wrong > READY_WRONG:
        mixed = found.confusion[1:, 1:] * (1 - np.eye(len(movements)))
        a, b = movements[list(np.unravel_index(mixed.argmax(), mixed.shape))]
        if a != b:
            yield f"{a} was taken for {b}. Check the electrodes for both, or train one of them at a time."
    judged = by_muscle or range(1, len(trials.classes))  # beside muscles, the brain's few starts are expected
    if any(own.detected(c) < READY_DETECTED for c in judged if c not in own.silent):
        yield "Many attempts went unnoticed. Ask for a clear effort that lasts the whole cue."
    if np.bincount(trials.label).min() < _ENOUGH_TRIALS:
        yield f"Record {_ENOUGH_TRIALS} or more trials of each movement."
