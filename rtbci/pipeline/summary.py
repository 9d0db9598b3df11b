"""How well a model did on calibration trials that it had not seen."""

from dataclasses import field
from typing import get_args

from rtbci.common.arrays import Array
from rtbci.features.stage import stored
from rtbci.pipeline.assessment import Assessment, CuedMetrics, EegStanding, Mishap, Reason, Verdict, rank
from rtbci.pipeline.prescription import Prescribed

FIXED_BANDS = (
    "This model is of an earlier rtbci. Its frequency and time factors are fixed bands, the same for "
    "everyone, and say nothing of this person. A new calibration learns them."
)


@stored("figures")
class Metrics:
    """Held-out metrics. Accuracy is balanced, over windows from 1.25 s into a trial (half of a shorter one).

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


@stored("component")
class Component:
    """A telling tensor component: its weight over channels, over frequency and over the window.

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
    """The assessments of a model's `movements`, the figures of the whole, and both in plain words.

    Attributes
    ----------
    verdict, cause : those of the best movement. Models up to format 2 have no `movements`.
    reason, notes, advice, changes : sentences, which no code reads. They say why, what was picked, what would
        improve a poor result, and what differs from the full calibration.
    figures, cued, false_per_min_bound, trials : of all movements together.
    alone, candidates : the accuracy of each modality by itself, and of each decoder that was tried.
    calibrated : in a refreshed model, the verdict of its full calibration.
    refused : whether it is a refresh whose recording was unfit. With swapped leads that can score perfectly.
    carried_over : whether `figures` are an earlier day's, as when a refresh keeps the EEG's decoders.
    left_out_of_figures : up to format 4, a refresh's `figures` left out the movements of the brain.
    desynchronisation : of this model's own recordings.
    prescribed : what its full calibration was told to use.
    """

    decoder: str
    verdict: Verdict
    reason: str
    figures: Metrics
    alone: dict[str, float]
    trials: dict[str, int]
    candidates: dict[str, float]
    notes: tuple[str, ...]
    components: tuple[Component, ...]
    false_per_min_bound: float | None = None
    cued: CuedMetrics | None = None
    advice: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()
    calibrated: Verdict | None = None
    movements: dict[str, Assessment] = field(default_factory=dict)
    desynchronisation: tuple[Desynchronisation, ...] = ()
    cause: Reason = "ready"
    refused: bool = False
    carried_over: bool = False
    left_out_of_figures: tuple[str, ...] = ()
    eeg: EegStanding | None = None
    simulated: bool = False
    prescribed: Prescribed = field(default_factory=Prescribed)

    def verdict_of(self, movement: str) -> Verdict:
        """No movement is better than the whole, which may have failed for a reason that they all share."""
        own = self.movements[movement].verdict if movement in self.movements else self.verdict
        return min(self.verdict, own, key=rank)

    @property
    def restricted(self) -> dict[str, Verdict]:
        """The movements that may be used less than the best one."""
        verdicts = {name: self.verdict_of(name) for name in self.movements}
        return {name: verdict for name, verdict in verdicts.items() if verdict != self.verdict}

    @property
    def unrestricted(self) -> list[str]:
        return [name for name in self.movements if name not in self.restricted]

    @property
    def can_be_repeated(self) -> bool:
        """Whether what went wrong can be put right, and the same recording made again."""
        return self.cause in get_args(Mishap)

    @property
    def measured(self) -> Metrics | None:
        """`figures`, if they were measured on this model's own recording, and that was fit for it."""
        return None if self.refused or self.carried_over else self.figures

    @property
    def brain_triggered(self) -> list[str]:
        return [name for name, own in self.movements.items() if own.trigger == "brain"]
