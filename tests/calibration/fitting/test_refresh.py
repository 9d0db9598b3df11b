"""A return visit of the simulated patient, after something has changed."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rtbci import api
from rtbci.stream.signals import REST
from rtbci_calibration.wizard.verdict import explain
from tests.support.shared import shared
from tests.support.signals import accuracy, altered, decoded, model, recording, unseen


@shared
def muscles_alone():
    return api.train(recording(eeg_channels=0))


def scaled(source, gains):
    return altered(source, "emg", lambda x, t: (x * np.float32(gains), t))


def today(change, **patient):
    """One trial of each class, and a later recording, with the same change to both."""
    return change(unseen(**patient)), change(recording(trials=2, start_s=3.0, **patient))


def moved_rightly(fitted, source):
    steps = list(api.decode(fitted, source))
    return np.mean(
        [s["command"] == m.label for m in source.markers for s in steps if 1.25 < s["t"] - m.onset <= 3]
    )


def shows_figures(summary):
    shown = explain(summary, ())
    return bool(shown["findings"] or shown["contributions"] or shown["confusion"])


def is_refused(summary):
    return (
        summary.verdict == "redo" and summary.reason.endswith("refresh again.") and not shows_figures(summary)
    )


def test_one_trial_of_each_class_mends_a_lead_that_has_grown_weak(tmp_path):
    short, later = today(lambda source: scaled(source, [0.25, 1]), eeg_channels=0)
    api.save_model(api.refresh(muscles_alone(), short), tmp_path / "today")
    refreshed = api.load_model(tmp_path / "today")
    assert moved_rightly(muscles_alone(), later) < 0.8 < 0.97 < moved_rightly(refreshed, later)
    assert refreshed.summary.verdict == "ready"
    change, warning = refreshed.summary.changes
    assert (
        change == "Less than half as strong: flexor." and "firm attempts will be taken for spasms" in warning
    )


def test_nothing_is_told_where_nothing_changed_and_the_eeg_is_kept():
    refreshed = api.refresh(model(), unseen())
    assert (refreshed.summary.verdict, refreshed.summary.changes) == ("ready", ())
    assert [name for name, _ in explain(refreshed.summary, ())["contributions"]] == [
        "Muscle (sEMG) alone",
        "Guessing",
    ]
    without = altered(unseen(), "emg", lambda x, t: x.fill(0))
    assert [s.p for s in decoded(refreshed, without)] == [s.p for s in decoded(model(), without)]


@pytest.mark.parametrize("gains", [[1, 1], [2, 0.7]])
def test_swapped_leads_are_named_and_refused(gains):
    short, _ = today(lambda s: altered(scaled(s, gains), "emg", lambda x, t: (x[:, ::-1], t)), eeg_channels=0)
    summary = api.refresh(muscles_alone(), short).summary
    assert is_refused(summary) and "flexor and extensor are swapped" in summary.changes[0]


def test_a_lead_that_is_off_is_named_and_refused():
    summary = api.refresh(muscles_alone(), scaled(unseen(eeg_channels=0), [1, 0])).summary
    assert is_refused(summary) and "extensor. No signal" in summary.changes[0]


@pytest.mark.parametrize(
    ("tried", "verdict", "said"),
    [(REST, "redo", "No attempt was seen."), ("flexion", "ready", "No attempt at extension was seen.")],
)
def test_a_missing_attempt_is_named_and_not_blamed_on_the_leads(tried, verdict, said):
    still = replace(unseen(labels=(tried, REST), eeg_channels=0), markers=unseen().markers)
    summary = api.refresh(muscles_alone(), still).summary
    assert said in summary.reason and summary.reason.endswith("refresh again.")
    assert (summary.verdict, shows_figures(summary)) == (verdict, verdict != "redo")
    assert summary.changes == summary.advice == () and summary.verdict_of("extension") == "redo"


def test_no_further_refresh_is_advised_after_a_failed_calibration():
    failed = replace(muscles_alone(), summary=replace(muscles_alone().summary, verdict="redo"))
    summary = api.refresh(failed, scaled(unseen(eeg_channels=0), [1, 0])).summary
    assert summary.reason.endswith("Record a full calibration.") and not shows_figures(summary)


def test_a_refresh_never_betters_the_calibration_and_a_bad_day_is_not_inherited():
    doubted = replace(muscles_alone(), summary=replace(muscles_alone().summary, verdict="cues-only"))
    assert api.refresh(doubted, unseen(eeg_channels=0)).summary.verdict == "cues-only"
    first = api.refresh(muscles_alone(), unseen(eeg_channels=0))
    poor = replace(first, summary=replace(first.summary, verdict="cues-only"))
    assert api.refresh(poor, unseen(eeg_channels=0)).summary.verdict == "ready"


def test_eeg_alone_is_tested_on_the_day():
    sides = "left", "right"
    fitted, short = model("ntd", sides, use="eeg"), recording(sides, trials=3, start_s=2.5)
    tested = api.refresh(fitted, short).summary
    assert tested.verdict != "redo"
    names = [marker.label for marker in short.markers]
    mixed = tuple(
        replace(m, label=name) for m, name in zip(short.markers, np.roll(names, 1).tolist(), strict=True)
    )
    failed = api.refresh(fitted, replace(short, markers=mixed)).summary
    assert failed.verdict == "redo" and failed.reason.endswith("Record a full calibration.")
    unplugged = altered(short, "eeg", lambda x, t: x[:, ::2].fill(0))
    assert is_refused(api.refresh(fitted, unplugged).summary)


def test_a_model_of_format_1_is_refreshed_and_gains_the_guards():
    refreshed = api.refresh(Path(__file__).parents[2] / "released" / "model-1.rtbci", unseen())
    source = recording(trials=2, start_s=3.0)
    steps = decoded(refreshed, source)
    assert accuracy(steps, source.markers) > 0.95 and steps[-1].muscles


def test_a_missing_class_or_modality_is_named():
    with pytest.raises(api.UserError, match="No usable trial of extension"):
        api.refresh(muscles_alone(), unseen(labels=("flexion",), eeg_channels=0))
    with pytest.raises(api.UserError, match="has no sEMG"):
        api.refresh(muscles_alone(), unseen(emg_channels=0))
