"""Each movement gets the evidence that it has, in a simulated patient who cannot extend."""

from dataclasses import replace

import numpy as np
import pytest

from rtbci import api
from rtbci.pipeline.assessment import CuedMetrics
from rtbci.stream.signals import REST, Marker
from rtbci_calibration.fitting.fit.triggers import choose_triggers
from rtbci_calibration.reports import pages
from rtbci_calibration.wizard.verdict import explain
from tests.support.signals import CANNOT_EXTEND, QUICK, altered, cannot_extend, recording


def later(labels=("flexion", "extension"), trials=3, **changes):
    return recording(labels, trials, seconds=4.0, start_s=3.0, **CANNOT_EXTEND | changes)


def assisted(model, source, attempted, cued):
    """The share of the trials of `attempted` in which a cue for `cued` moves the robot."""
    cues = [replace(m, label=cued) for m in source.markers if m.label == attempted]
    steps = list(api.decode(model, replace(source, markers=tuple(cues)), cued=True))
    return np.mean(
        [any(s["command"] != REST for s in steps if 0 < s["t"] - m.onset <= m.duration) for m in cues]
    )


def triggers(model):
    return {name: own.lead for name, own in model.summary.movements.items()}


def test_the_brain_triggers_the_movement_that_no_muscle_shows(tmp_path):
    api.save_model(cannot_extend(), path := tmp_path / "model.rtbci")
    model, source = api.load_model(path), later()
    assert triggers(model) == {"extension": "brain", "flexion": "muscle"}
    assert (
        "For extension, the brain triggers it" in model.summary.reason
        and model.summary.verdict_of("flexion") == "ready"
    )
    assert assisted(model, source, "extension", "extension") > 0.6
    assert assisted(model, source, "flexion", "flexion") == 1
    assert (
        assisted(model, source, "flexion", "extension")
        == assisted(model, source, "extension", "flexion")
        == 0
    )
    assert assisted(model, source, REST, "extension") < 0.2


@pytest.mark.parametrize("weakness", [0.3, 1.0], ids=["flexion shows", "no muscle shows"])
def test_a_flexor_that_pulls_holds_an_extension_that_the_eeg_asks_for(weakness):
    model, trying = cannot_extend(weakness=weakness), later(("extension",), weakness=weakness)
    assert assisted(model, trying, "extension", "extension") > 0.6
    flexing = later(("flexion",)).track("emg").whole().samples
    pulling = altered(trying, "emg", lambda x, t: (flexing, t))
    assert assisted(model, pulling, "extension", "extension") == 0
    causes = {step["cause"] for step in api.decode(model, pulling, cued=True)}
    assert any("pulling the other way" in cause or "spasm" in cause for cause in filter(None, causes))


def test_without_its_eeg_the_muscle_s_movement_goes_on_and_the_other_says_why_not():
    source = altered(later(), "eeg", lambda x, t: x.fill(0))
    steps = list(api.decode(cannot_extend(), source, cued=True))
    assert {step["command"] for step in steps} == {REST, "flexion"}
    assert any("“extension” needs the EEG" in (step["cause"] or "") for step in steps)


def test_with_semg_alone_the_silent_movement_is_never_assisted_and_the_other_is_ready():
    model = api.train(recording(**CANNOT_EXTEND), use="emg")
    assert (model.summary.verdict, model.summary.restricted) == ("ready", {"extension": "redo"})
    assert "add EEG" in model.summary.advice[0] and assisted(model, later(), "extension", "extension") == 0


def test_a_refresh_keeps_the_triggers_until_the_muscle_comes_back(tmp_path):
    models = [cannot_extend()]
    for weakness in (1.0, 0.5):
        models.append(api.refresh(models[-1], later(trials=2, extensor_weakness=weakness)))
    _, same, recovered = models
    assert triggers(same) == triggers(models[0]) and same.summary.verdict_of("extension") != "redo"
    assert "is kept" in same.summary.notes[-1] and assisted(same, later(), "extension", "extension") > 0.6
    rows = [explain(model.summary, model.classes)["movements"] for model in models]
    assert [own[0]["carried_over"] for own in rows] == [
        False,
        same.members[-1] is models[0].members[-1],
        False,
    ]
    assert (
        set(triggers(recovered).values()) == {"muscle"} and "has come back" in recovered.summary.changes[-1]
    )
    without_eeg = altered(later(extensor_weakness=0.5), "eeg", lambda x, t: x.fill(0))
    assert assisted(recovered, without_eeg, "extension", "extension") == 1

    paths = [tmp_path / f"{day}.rtbci" for day in range(3)]
    for day, (model, path) in enumerate(zip(models, paths, strict=True), 1):
        api.save_model(replace(model, created=f"2026-03-0{day}T10:00:00+00:00"), path)
    page = pages.progress_report("P1", [pages.CourseFiles(pages.Subject("P1", None, True), paths, [])])
    assert "01 Mar 2026: for extension, the brain triggers it." in page
    assert "03 Mar 2026: the muscle took over extension." in page
    assert "Scalp maps of desynchronisation" in page and "Desynchronisation (% below rest)" in page


def test_an_eeg_that_fails_today_backs_nothing_and_triggers_nothing():
    source = later(trials=2)
    idle = recording((REST,), 4, 4.0, 3.0, **CANNOT_EXTEND).track("eeg").whole().samples
    today = api.refresh(cannot_extend(), altered(source, "eeg", lambda x, t: (idle, t)), **QUICK)
    assert today.fusions[0].rule == "muscle" and not today.may_command(["eeg"])
    assert assisted(today, later(), "extension", "extension") == 0
    assert assisted(today, later(), "flexion", "flexion") == 1
    assert (today.summary.verdict, today.summary.restricted) == ("ready", {"extension": "redo"})
    tomorrow = api.refresh(today, later(trials=6), **QUICK)
    assert tomorrow.fusions[0].rule == "hybrid" and tomorrow.summary.verdict_of("extension") != "redo"


def test_a_patient_with_no_muscle_at_all_can_be_refreshed():
    earlier = api.train(recording(("extension",), 8, 4.0, **CANNOT_EXTEND), **QUICK)
    today = api.refresh(earlier, later(("extension",)))
    assert set(triggers(today).values()) == {"brain"} and today.summary.verdict != "redo" and today.muscle


def test_both_must_agree_where_the_muscle_also_works_at_rest():
    """Half of the rests hold a contraction that the brain has no part in."""
    source = recording(("flexion",), 12, 4.0, eeg_channels=8)
    cues = [Marker(m.onset + 1.5, 2.0, "flexion") if n % 4 == 1 else m for n, m in enumerate(source.markers)]
    restless = altered(source, "emg", lambda x, t: with_contractions(x, cues))
    model = api.train(restless, **QUICK)
    assert triggers(model)["flexion"] != "muscle"
    assert model.summary.cued.sham < api.train(restless, use="emg").summary.cued.sham - 0.1


def with_contractions(x, cues):
    for cue in (cue for cue in cues if cue.duration == 2):
        x[round(1000 * cue.onset) :][:2000] = x[3000:5000]


@pytest.mark.parametrize(
    ("muscle", "both", "brain", "chosen"),
    [
        (("ready", 0.6), ("ready", 1.0), ("ready", 1.0), "muscle"),
        (("cues-only", 0.7), ("cues-only", 0.75), ("cues-only", 0.75), "muscle"),
        (("cues-only", 0.7), ("ready", 0.65), ("cues-only", 0.7), "both"),
        (("cues-only", 0.9), ("ready", 0.6), ("cues-only", 0.7), "muscle"),
        (("redo", 0.1), ("redo", 0.1), ("cues-only", 0.6), "brain"),
    ],
)
def test_the_muscle_triggers_unless_something_else_is_clearly_better(muscle, both, brain, chosen):
    def judge(tried, movement):
        verdict, margin = {"muscle": muscle, "both": both, "brain": brain}[tried[movement]]
        return verdict, CuedMetrics(margin, 0.0)

    assert choose_triggers(judge, [True]) == (chosen,)
