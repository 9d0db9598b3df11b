"""How well a model did on calibration trials that it had not seen."""

from dataclasses import field
from typing import Literal

from rtbci.common.arrays import Array
from rtbci.detectors.hybrid import Lead
from rtbci.features.stage import stored

Verdict = Literal["ready", "cues-only", "redo"]
WORST_FIRST: tuple[Verdict, ...] = ("redo", "cues-only", "ready")

LEAD_WORDS: dict[Lead, str] = {
    "muscle": "the muscle leads",
    "brain": "the brain leads",
    "both": "brain and muscle must agree",
}
USE_WORDS: dict[Verdict, str] = {
    "ready": "free or cued use",
    "cues-only": "cued use only",
    "redo": "not assisted",
}

FIXED_BANDS = (
    "This model is of an earlier rtbci. Its frequency and time factors are fixed bands, the same for "
    "everyone, and say nothing of this person. A new calibration learns them."
)

# Stored models are recognised by these words, so they must stay as they are.
REFRESH_AGAIN = "refresh again."
"""The end of a refresh's reason if, and only if, another refresh can mend what went wrong."""
REFUSED = "The refresh was refused, so it has no figures."
ONLY_TESTED = "The decoders are unchanged, and the figures are those of the calibration."


def worst(*verdicts: Verdict) -> Verdict:
    """One that this rtbci does not know is the worst of all."""
    return min(verdicts, key=lambda verdict: WORST_FIRST.index(verdict) if verdict in WORST_FIRST else -1)


def best(*verdicts: Verdict) -> Verdict:
    return max(verdicts, key=WORST_FIRST.index)


@stored("figures")
class Metrics:
    """Held-out metrics. Accuracy is balanced, over windows from 1 s into a trial (half of a shorter one).

    `interval` holds it with 95% confidence, counting trials. `confusion` is (n_classes, n_classes),
    each row the shares of one true class. `detected` and `wrong` are shares of the movement trials.
    """

    accuracy: float
    interval: tuple[float, float]
    chance: float
    confusion: Array
    detected: float
    wrong: float
    false_per_min: float
    onset_s: float | None
    release_s: float | None
    bits_per_min: float


@stored("cued-metrics")
class CuedMetrics:
    """The shares of cues that were assisted: of true ones, of those over rest or on a catch trial, and of
    those that named another movement than the one attempted. With one movement, nothing can be `crossed`.
    """

    assisted: float
    sham: float
    crossed: float | None = None

    @property
    def margin(self) -> float:
        """By how much a true cue is more often assisted than the likelier kind of false one."""
        return self.assisted - max(self.sham, self.crossed or 0.0)


@stored("movement-verdict")
class MovementVerdict:
    """What leads one movement, and how it may be used. `detected` is the share of its attempts in free use.

    Where today's test of the EEG has lowered the verdict, `calibrated` is what its decoders had earned.
    """

    lead: Lead
    verdict: Verdict
    reason: str
    detected: float
    cued: CuedMetrics
    calibrated: "MovementVerdict | None" = None


@stored("component")
class Component:
    """A leading tensor component: its weight over channels, over frequency and over the window.

    `weights` (n_classes,) is how strong it is in each class, as a share of that at rest. Where the channel
    mode was not decomposed, the component lies on one `source`, an independent component or an sEMG lead,
    and `pattern` is that source's. With `fixed_bands`, `spectrum` and `course` were not fitted to anyone.
    """

    channels: tuple[str, ...]
    pattern: Array
    frequencies_hz: Array
    spectrum: Array
    times_s: Array
    course: Array
    weights: Array | None = None
    source: str | None = None
    fixed_bands: bool = False


@stored("desynchronisation")
class Desynchronisation:
    """How the EEG's power in one movement differs from that at rest, as a share of it: -0.3 is a fall by 30%.

    `scalp` has that of the mu and beta rhythms for each of the `channels`. `course` (n_frequencies, n_times)
    follows one `site` from before the cue until after its `duration_s`.
    """

    movement: str
    n_trials: int
    channels: tuple[str, ...]
    scalp: Array
    site: str
    frequencies_hz: Array
    times_s: Array
    course: Array
    duration_s: float


@stored("summary")
class Summary:
    """`alone` gives the figures of each modality by itself, and `candidates` the accuracy of each one tried.

    `reason` explains the verdict, and `notes` what was picked and why, in plain words. `advice` says what
    would improve a poor result. A refreshed model says in `changes` what differed from the earlier one, and
    keeps the verdict of the last full calibration as `calibrated`.

    `movements` has each one's own verdict, of which `verdict` is the best. Older models have none.
    `desynchronisation` is of this model's own recordings.
    """

    decoder: str
    verdict: Verdict
    reason: str
    figures: Metrics
    alone: dict[str, Metrics]
    trials: dict[str, int]
    candidates: dict[str, float]
    notes: tuple[str, ...]
    components: tuple[Component, ...]
    false_per_min_bound: float | None = None
    cued: CuedMetrics | None = None
    advice: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()
    calibrated: Verdict | None = None
    movements: dict[str, MovementVerdict] = field(default_factory=dict)
    desynchronisation: tuple[Desynchronisation, ...] = ()

    def verdict_of(self, movement: str) -> Verdict:
        """No movement is better than the whole, which may have failed for a reason that they all share."""
        return (
            worst(self.verdict, self.movements[movement].verdict)
            if movement in self.movements
            else self.verdict
        )

    @property
    def restricted(self) -> dict[str, Verdict]:
        """The movements that may be used less than the best one."""
        verdicts = {name: self.verdict_of(name) for name in self.movements}
        return {name: verdict for name, verdict in verdicts.items() if verdict != self.verdict}

    @property
    def unrestricted(self) -> list[str]:
        return [name for name in self.movements if name not in self.restricted]

    @property
    def refused(self) -> bool:
        """Whether this is a refresh whose recording was unfit. With swapped leads it can score perfectly."""
        failed_refresh = self.calibrated is not None and self.verdict == "redo"
        return failed_refresh and (REFUSED in self.notes or self.reason.endswith(REFRESH_AGAIN))

    @property
    def earned(self) -> Metrics | None:
        """`figures`, if this model's own recording earned them. A refresh may only carry them over."""
        return None if self.refused or ONLY_TESTED in self.notes else self.figures

    @property
    def brain_led(self) -> list[str]:
        return [name for name, own in self.movements.items() if own.lead == "brain"]

    @property
    def left_out_of_figures(self) -> list[str]:
        """The movements that the brain leads, where `figures` are a refresh's, and of the muscles alone."""
        return self.brain_led if self.calibrated and "emg" in self.alone else []

    @property
    def earned_alone(self) -> dict[str, Metrics]:
        """The same of `alone`. Beside the EEG, a refresh earns only the muscles' figures."""
        if not self.earned:
            return {}
        return {
            kind: own
            for kind, own in self.alone.items()
            if kind == "emg" or not self.calibrated or len(self.alone) == 1
        }
