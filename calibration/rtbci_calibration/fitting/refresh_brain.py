"""The EEG at a refresh: its decoders learn from today and the earlier days, and today tests them."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.decoders import ONLY_IN_AUTO, decoder_names
from rtbci.decoders.settings import TrainSettings
from rtbci.detectors.brain import BrainDetector
from rtbci.features.installed import InstalledMethod
from rtbci.pipeline.decision import Decision
from rtbci.pipeline.model import Model
from rtbci.pipeline.offline import decisions
from rtbci.pipeline.quality import ADVICE
from rtbci.pipeline.summary import ONLY_TESTED, REFRESH_AGAIN, Metrics, Verdict, worst
from rtbci.stream.recording import Recording
from rtbci.stream.signals import CATCH
from rtbci_calibration.fitting.cross_validation import all_cores
from rtbci_calibration.fitting.desynchronisation import desynchronisation
from rtbci_calibration.fitting.epochs import Epochs, gather
from rtbci_calibration.fitting.metrics import above_chance
from rtbci_calibration.fitting.model_selection import Progress, Selection
from rtbci_calibration.fitting.prior import Prior, fitted_decoders
from rtbci_calibration.fitting.training import assemble
from rtbci_calibration.fitting.trials import Trials
from rtbci_calibration.fitting.verdict import may_act_alone

HOLDS, FADES = 0.75, 0.25
"""The shares of its usual skill that the EEG must show today: to be trusted as before, and with cues."""

FULL = "Record a full calibration."


class Tested(NamedTuple):
    """A model, and the `verdict` of today's trials on it, with the `reason` and the electrodes' `troubles`.

    If it has `learned`, its summary is of cross-validation over all its days, which also says whether it
    `is_reliable` enough to drive the robot once the sEMG is lost.
    """

    model: Model
    verdict: Verdict
    reason: str
    troubles: tuple[str, ...]
    learned: bool = False
    is_reliable: bool = False

    def alone(self) -> Model:
        """With today's verdict in its summary, where it is the whole model."""
        own = self.model.summary
        if not self.learned:
            today = replace(own, verdict=self.verdict, reason=self.reason, notes=(ONLY_TESTED,))
        else:
            reason = f"{own.reason} {self.reason}"
            today = replace(
                own, verdict=worst(own.verdict, self.verdict), reason=reason, calibrated=own.verdict
            )
        return replace(self.model, summary=replace(today, changes=self.troubles))


def refresh_brain(
    model: Model, recordings: Sequence[Recording], settings: TrainSettings, progress: Progress, n_trials: int
) -> Tested:
    """For a model that the muscle detector has no part in. Its calibration had `n_trials` of each class.

    The decoders are kept unless new ones do better on today's held-out trials. Today is remembered either
    way.
    """
    as_it_is = _test(replace(model, summary=replace(model.summary, desynchronisation=())), recordings)
    if not (epochs := _learnable(model, recordings, settings)):
        return as_it_is
    methods = [stage for own in model.members for stage in own.stages if isinstance(stage, InstalledMethod)]
    classifier = next((own.name for own in methods if own.role == "classifier"), settings.classifier)
    settings = settings.model_copy(update={"decoder": model.summary.decoder, "classifier": classifier})
    prior = Prior(n_trials, fitted_decoders(model, model.fusions[0]), memory=model.memory)
    with all_cores() as run:
        selection = Selection(epochs, settings, run, progress, prior)
        if not selection.learned:
            summary = replace(model.summary, desynchronisation=desynchronisation(epochs))
            return as_it_is._replace(model=replace(model, summary=summary, memory=selection.memory))
        progress(0.8, "Setting thresholds, and fitting on all trials")
        learned, held_out = assemble(selection, settings, run, prior)
    y = epochs.trials.y
    verdict, reason = _judge(held_out.intents[-len(y) :], y, held_out.metrics, as_it_is.troubles)
    learned = replace(learned, bounds={"eeg": model.bounds["eeg"].widened_to(learned.bounds["eeg"])})
    return Tested(
        learned, verdict, reason, as_it_is.troubles, True, may_act_alone(held_out, settings.false_per_min)
    )


def _learnable(model: Model, recordings: Sequence[Recording], settings: TrainSettings) -> Epochs | None:
    """Today's EEG, if the model's decoders can be fitted anew and every electrode is sound."""
    fusion, known = model.fusions[0], (*decoder_names(), *ONLY_IN_AUTO)
    if fusion.kinds != ("eeg",) or not isinstance(fusion.brain, BrainDetector):
        return None
    if all(decoder.name in known for decoder in fitted_decoders(model, fusion)):
        with suppress(UserError):  # the test says what is wrong
            epochs = gather(recordings, settings, model.montages, model.classes)
            return epochs if epochs.montages["eeg"].channels == model.montages["eeg"].channels else None
    return None


def _test(model: Model, recordings: Sequence[Recording]) -> Tested:
    """How much of its calibrated skill the model shows today, as it is."""
    steps, y, classes = list[Decision](), list[int](), model.classes
    for recording in recordings:
        own = list(decisions(model, recording))
        markers = [marker for marker in recording.markers if marker.label in (*classes, CATCH)]
        trials = Trials.lay(markers, np.array([step.t for step in own]), classes)
        steps, y = steps + own, [*y, *(trials.y if len(trials.label) else np.full(len(own), -1))]
    if missing := [name for c, name in enumerate(classes) if c not in y]:
        raise UserError(
            f"No usable trial of {', '.join(missing)}. Record one of each of the model's classes."
        )
    summary = model.summary
    then = summary.alone.get("eeg", summary.figures) if len(model.montages) == 1 else summary.figures
    counts = Counter(item for step in steps for own in step.problems.values() for item in own.items())
    troubles = tuple(
        f"{name}: {ADVICE[why]}" for (name, why), n in counts.items() if 2 * n > len(steps) and why != "blink"
    )
    intents = np.array([classes.index(step.intent) for step in steps])
    return Tested(model, *_judge(intents, np.array(y), then, troubles), troubles)


def _judge(intents: Array, y: Array, usual: Metrics, troubles: tuple[str, ...]) -> tuple[Verdict, str]:
    skill = above_chance(intents, y, len(usual.confusion))
    kept = skill * (1 - usual.chance) / max(usual.accuracy - usual.chance, 1e-9)
    shown = f"Today it showed {min(kept, 1):.0%} of the skill that it had in calibration."
    if kept >= HOLDS:
        return "ready", shown
    if kept >= FADES:
        return "cues-only", f"{shown} " + (
            f"Use cues, or mend the electrodes and {REFRESH_AGAIN}" if troubles else "Use cues."
        )
    return "redo", f"{shown} " + (
        f"Mend the electrodes, and {REFRESH_AGAIN}" if troubles else f"A refresh cannot mend that. {FULL}"
    )
