"""A verdict over a chain of refreshes, in a simulated patient whose extension shows only in the EEG."""

import json
from dataclasses import replace

import numpy as np
import pytest

from rtbci import api
from rtbci.features.stage import fingerprint
from rtbci.pipeline.assessment import rank
from rtbci_calibration.fitting.data.earlier import members_of
from tests.support.signals import CANNOT_EXTEND, altered, cannot_extend, recording, scrambled
from tests.support.waiting import rtbci


def visit(number, trials=1, dead=False, **changes):
    source = recording(trials=trials, seconds=4.0, start_s=2 + number / 8, **CANNOT_EXTEND | changes)
    return replace(scrambled(source, number) if dead else source, name=f"folder/visit-{number}.xdf")


def commands(model, source):
    return {step["command"] for step in api.decode(model, source, cued=True)}


def test_a_dead_eeg_fails_within_three_visits_and_starts_nothing():
    model, verdicts = cannot_extend(), []
    for number in range(1, 7):
        model = api.refresh(model, visit(number, dead=True))
        verdicts.append(model.summary.verdict_of("extension"))
    assert set(verdicts[2:]) == {"redo"} and model.summary.movements["extension"].reason == "eeg-failed"
    assert model.summary.eeg.skill == cannot_extend().summary.eeg.skill
    assert commands(model, visit(9, trials=3)) == {"rest", "flexion"}
    assert "extension" in commands(cannot_extend(), visit(9, trials=3))


def test_a_live_eeg_is_untested_at_first_and_then_borne_out():
    first = model = api.refresh(cannot_extend(), visit(1))
    for number in (2, 3, 4):
        model = api.refresh(model, visit(number))
        assert model.summary.verdict_of("extension") == cannot_extend().summary.verdict_of("extension")
    assert "earlier day" in first.summary.reason and "too few to test them" in first.summary.reason
    assert "earlier day" in model.summary.reason and "the trials since bear them out" in model.summary.reason
    assert (
        first.summary.false_per_min_bound
        >= first.summary.movements["extension"].figures.false_per_min_bound
        > 1
    )


def test_without_its_eeg_a_refresh_keeps_the_muscle_s_movement_and_decode_says_so(tmp_path):
    source = visit(1)
    model = api.refresh(cannot_extend(), replace(source, tracks=(source.track("emg"),)))
    assert (model.summary.verdict, model.summary.restricted) == ("ready", {"extension": "redo"})
    assert model.summary.reason.endswith("Mend the electrodes, and refresh again.")
    api.save_model(model, tmp_path / "model.rtbci")
    api.to_raw(visit(9, trials=3)).save(tmp_path / "later_raw.fif", verbose="error")
    done = rtbci("decode", tmp_path / "model.rtbci", tmp_path / "later_raw.fif", "--cued")
    assert {json.loads(line)["command"] for line in done.stdout.splitlines()} == {"rest", "flexion"}
    assert "WARNING" in done.stderr and "will not start extension" in done.stderr
    assert api.refresh(model, visit(2, trials=2)).summary.verdict_of("extension") != "redo"


def brain_of(model):
    eeg = model.fusion(["eeg"])
    return fingerprint((members_of(model, eeg), eeg.brain, eeg.thresholds, eeg.cued, model.recentring))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("use", ["both", "eeg"])
def test_over_any_chain_of_refreshes_the_saved_figures_are_the_model_s_own(use, seed, tmp_path):
    """Figures are those of today's recording, or else those first given to these very decoders."""
    rng, first = np.random.default_rng(seed), visit(0, trials=6)
    model = api.train(first, use=use, decoder="auto", budget_s=0.001)
    calibration, by_brain = model.summary, {brain_of(model): model.summary}
    for number in range(1, 6):
        today = {"dead": rng.random() < 0.3, "extensor_weakness": rng.choice([1, 1, 0.5])}
        source = visit(8 * seed + number, trials=rng.choice([1, 3]), **today)
        if rng.random() < 0.3:
            source = altered(source, "emg", lambda x, t: (x * np.float32([0.3, 1]), t))
        api.save_model(made := api.refresh(model, source), tmp_path / "model.rtbci")
        summary = (model := api.load_model(tmp_path / "model.rtbci")).summary
        assert fingerprint(summary.movements) == fingerprint(made.summary.movements)
        origin = by_brain.setdefault(brain_of(model), summary)
        for m, (name, own) in enumerate(summary.movements.items()):
            assert own.trigger == model.fusions[0].trigger_of(m) and summary.verdict_of(name) == own.verdict
            assert own.carried_over == (own.trigger == "brain" and origin is not summary)
            if own.carried_over:
                first_given = origin.eeg.in_reserve.get(name, origin.movements[name].figures)
                assert fingerprint(own.figures) == fingerprint(first_given)
            else:
                made_from = (source.name.removeprefix("folder/"),), model.created
                assert (own.figures.recordings, own.figures.fitted) == made_from
            assert own.reason == own.figures.outcome or own.verdict != "ready"
        assert summary.verdict == max((own.verdict for own in summary.movements.values()), key=rank)
        assert summary.eeg.skill == calibration.eeg.skill
        if use == "eeg":
            assert fingerprint(summary.figures) == fingerprint(origin.figures)
            assert (summary.measured is None) == (origin is not summary)
