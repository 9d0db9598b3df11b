"""The summary that is saved with a model: its assessments, with the figures of the whole and the words."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from rtbci.pipeline.assessment import Mishap
from rtbci.pipeline.ensemble import Member
from rtbci.pipeline.summary import Summary
from rtbci.stream.signals import STEP_S
from rtbci_calibration.fitting.assess.verdict import Findings
from rtbci_calibration.fitting.data.epochs import Epochs
from rtbci_calibration.fitting.data.prescribed import prescription_of
from rtbci_calibration.fitting.data.trials import Trials
from rtbci_calibration.fitting.explain import remarks, sentences
from rtbci_calibration.fitting.explain.components import strongest_components
from rtbci_calibration.fitting.explain.desynchronisation import desynchronisation
from rtbci_calibration.fitting.fit.assembly import Assembly, decoders_of
from rtbci_calibration.fitting.fit.decoders import Search
from rtbci_calibration.fitting.measure import eeg_test
from rtbci_calibration.fitting.measure.metrics import accuracy


def summarise(
    findings: Findings, model: Assembly, epochs: Epochs, search: Search, members: Sequence[Member]
) -> Summary:
    earlier, brain, best = model.earlier, model.brain, findings.best
    kept = earlier.last.summary if earlier and brain and brain.kept else None
    decoders = {own.decoder.title: own for own in decoders_of(model.muscles, brain)}
    components = strongest_components(
        members[: len(decoders)], {k: own.epochs for k, own in decoders.items()}
    )
    if kept and earlier:
        channels = earlier.last.montages["eeg"].channels
        components = (*(own for own in kept.components if own.channels == channels), *components)
    carried, whole = None if model.muscles else kept, model.whole
    if carried:
        figures, cued, bound = carried.figures, carried.cued, carried.false_per_min_bound
        trials = carried.trials
    else:
        assert whole
        bounds = (own.figures.false_per_min_bound for own in findings.movements.values())
        figures, cued, bound = whole.metrics, whole.cues.metrics(), max(whole.false_per_min_bound(), *bounds)
        trials = dict(zip(whole.trials.classes, np.bincount(whole.trials.label).tolist(), strict=True))
    refused = bool(earlier and findings.mishap)
    decoder = earlier.last.summary.decoder if earlier else search.settings.decoder
    muscles, has_named_emg = model.muscles, search.settings.emg_decoder != "auto"
    gave_way = has_named_emg and muscles and not (muscles.is_named or muscles.prior.decoders)
    return Summary(
        decoder="auto" if gave_way else decoder,
        verdict=best.verdict,
        reason=" ".join([*_reason(findings, model, refused), *(() if earlier else epochs.warnings)]),
        figures=figures,
        alone={
            kinds[0]: own.balanced_accuracy
            for kinds, own in model.uses().items()
            if len(kinds) == 1 and not (kept and kinds == ("eeg",))
        },
        trials=trials,
        candidates={
            title: accuracy(own.held_out.argmax(axis=1), own.trials.y)
            for title, own in (search.tried | decoders).items()
        },
        notes=() if refused else tuple(remarks.notes(model, epochs, search, members)),
        components=components,
        false_per_min_bound=bound,
        cued=cued,
        advice=() if refused else tuple(remarks.advice(findings, model)),
        changes=tuple(remarks.changes(findings, earlier, epochs)) if earlier else (),
        calibrated=earlier.calibrated if earlier else None,
        movements=findings.movements,
        desynchronisation=desynchronisation(epochs) if brain and epochs.has_usable_eeg else (),
        cause=best.reason,
        refused=refused,
        carried_over=bool(carried),
        eeg=model.standing and replace(model.standing, in_reserve=findings.returned),
        prescribed=prescription_of(search.settings),
    )


def _reason(findings: Findings, model: Assembly, refused: bool) -> Iterator[str]:
    best, movements, leads, whole = findings.best, findings.movements, findings.leads, model.whole
    is_refresh = bool(model.earlier)
    if whole and not refused and (model.muscles or not best.carried_over) and best.reason != "eeg-unusable":
        found, judged = whole.metrics, "the muscles' detector" if model.lead == "both" else "it"
        yield (
            f"On signal it had not seen, {judged} was right {found.accuracy:.0%} of the time; "
            f"guessing gives {found.chance:.0%}."
        )
    facts = {
        "budget": model.budget_per_min,
        "dropped": findings.dropped_frames,
        "swapped": " and ".join(leads.swapped),
        "at_unseen": f" at {' or '.join(leads.unseen)}" if leads.seen else "",
    }
    said = []
    for m, (name, own) in enumerate(movements.items()):
        rest = _rest(model.trials_of(model.triggers, m + 1).trials) if not own.carried_over else ""
        words = [sentences.reason_of(name, own, rest, **facts)]
        if own.carried_over and own.verdict != "redo" and model.standing:
            words.append(sentences.origin_of(own.figures, eeg_test.result(model.standing, m) == "holds"))
        elif own.verdict == "cues-only":
            words.append(f"With cues, {sentences.with_cues(own.figures)}.")
        said.append(" ".join(words).strip())
    if model.lead:
        yield sentences.PRESCRIBED[model.lead]
    yield (
        said[0]
        if best.verdict == "redo" and len(set(said)) == 1
        else sentences.going_through(movements, said)
    )
    failed = [own.reason for own in movements.values() if own.verdict == "redo"]
    if best.verdict == "redo":
        yield sentences.cure_for(best.reason, is_refresh)
    elif news := [why for why in failed if why == "eeg-failed" or why in get_args(Mishap)]:
        yield sentences.cure_for(news[0], is_refresh)


def _rest(trials: Trials) -> str:
    """What rest the false starts were judged on. A patient may fidget in a long one and in no short one."""
    resting = trials.label == 0
    onset, end = trials.onset[resting], trials.end[resting]
    stretch = np.cumsum(np.r_[0, onset[1:] > end[:-1] + STEP_S])  # rests that adjoin are one
    longest_s = np.bincount(stretch, weights=end - onset).max()
    return f"judged on {np.sum(end - onset):.0f} s of rest, at most {longest_s:.0f} s at a stretch"
