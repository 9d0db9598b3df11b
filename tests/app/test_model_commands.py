"""`train`, `decode`, `evaluate` and `bench`, and the Python API, as their users meet them."""

import csv
import io
import json
import re
import subprocess
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from rtbci import api
from rtbci.stream.signals import Marker
from rtbci.stream.xdf import XdfWriter, cue_text
from tests.support import formats
from tests.support.signals import recording
from tests.support.waiting import RTBCI, rtbci

pytestmark = pytest.mark.xdist_group("command-line")
DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds calibration.xdf and test.xdf, with 4 EEG and 2 sEMG channels, and model.rtbci."""
    folder = tmp_path_factory.mktemp("commands")
    for name, start_s in (("calibration", 2), ("test", 3)):
        save(folder / f"{name}.xdf", recording(trials=4, start_s=start_s, eeg_channels=4))
    done = rtbci("train", "calibration.xdf", "--out", "model.rtbci", "--decoder", "ntd", cwd=folder)
    (folder / "said.json").write_text(json.dumps([done.stdout, done.stderr]))
    return folder


def save(path, source):
    writer = XdfWriter(path)
    for track in source.tracks:
        writer.write_chunk(writer.add_signal(track.info), track.whole())
    cues = writer.add_events("cues", "Markers")
    for marker in source.markers:
        writer.write_event(cues, marker.onset, cue_text(marker))
    writer.close()


def test_train_prints_accuracy_beside_chance_and_progress_apart(folder):
    result, progress = json.loads((folder / "said.json").read_text())
    assert float(re.search(r"accuracy (\S+) .*chance 0.333", result)[1]) > 0.9
    assert "Trying ntd on EEG and sEMG" in progress and "Trying" not in result


def test_train_shows_its_trials_before_it_fits_or_refuses(tmp_path):
    cues = [(0.5, 0, "1"), (3, 0, "beep"), (5, 1.25, "1"), (9, 0, "2"), (10.5, 0, "1"), (40, 0, "2")]
    samples = np.random.default_rng(0).normal(0, 30, (16 * formats.RATE, 4))
    formats.save_edf(tmp_path / "a.edf", samples, markers=[Marker(*cue) for cue in cues])
    options = ["--rename", "1=up,2=down", "--duration", "2", "--rest-between"]
    done = subprocess.run(
        [*RTBCI, "train", "a.edf", "--out", "m", *options], cwd=tmp_path, capture_output=True, text=True
    )
    shown, _, error = done.stderr.partition("Reading the signals")
    assert [re.split(" {2,}", line) for line in shown[shown.index("Class") :].splitlines()[:7]] == [
        ["Class", "Trials", "Length", "From"],
        ["rest", "3", "2.5 s (2 to 3.5)", "--rest-between"],
        ["down", "1", "1.5 s", '"2" in annotations, with --duration'],
        ["up", "3", "2 s", '"1" in annotations, with --duration'],
        ['Markers that are no trials: "beep" (1)'],
        ['EEG: "C3", "Cz", "C4"'],
        ['sEMG: "EMG flexor"'],
    ]
    assert "down has 1" in error


def test_decode_prints_a_step_a_line_and_the_api_gives_the_same(folder):
    steps = list(map(json.loads, rtbci("decode", "model.rtbci", "test.xdf", cwd=folder).stdout.splitlines()))
    assert [step["t"] for step in steps] == np.arange(1, 52, 0.125).tolist()
    assert {step["command"] for step in steps} == {"rest", "flexion", "extension"}
    assert all((step["speed"] == 0) == (step["command"] == "rest") and step["speed"] <= 1 for step in steps)
    ours = list(api.decode(folder / "model.rtbci", folder / "test.xdf"))
    assert [step["command"] for step in ours] == [step["command"] for step in steps]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("train calibration.xdf --out m --decoder nt", "ntd"),
        ("train calibration.xdf --out calibration.xdf", "name of its own"),
        ("refresh model.rtbci test.xdf --out ./model.rtbci", "the earlier model"),
        ("train absent.xdf --out m", "absent.xdf"),
        ("decode test.xdf test.xdf", "not an rtbci model"),
        ("evaluate test.xdf --classifier lda,svn", "svm"),
        ("evaluate test.xdf --rename rest=", "--by trial"),
        ("evaluate test.xdf --by trial --rename rest= --rename flexion=", "2 to 32 classes"),
        ("evaluate test.xdf --by trial --use emg --decoder cca", "needs EEG"),
    ],
)
def test_a_mistake_gets_one_message(folder, words, message):
    done = rtbci(*words.split(), ok=False, cwd=folder)
    assert message in done.stderr and not done.stdout and not (folder / "m").exists()


def test_evaluate_gives_each_use_of_the_modalities_in_each_format(folder):
    words = "evaluate", "calibration.xdf", "--decoder", "classic", "--classifier", "lda,knn", "--format"
    rows = json.loads(rtbci(*words, "json", cwd=folder).stdout)
    assert [(row["classifier"], row["use"]) for row in rows] == [
        (classifier, use) for classifier in ("lda", "knn") for use in ("eeg", "emg", "both")
    ]
    assert all(row["accuracy_low"] <= row["accuracy"] <= row["accuracy_high"] for row in rows)
    assert rows[1]["accuracy"] > 0.9 > rows[0]["accuracy"]
    sheet = list(csv.DictReader(io.StringIO(rtbci(*words, "csv", cwd=folder).stdout)))
    assert float(sheet[1]["true rest decoded rest"]) == rows[1]["confusion"]["rest"]["rest"]
    assert f"{rows[1]['accuracy']:.3f}" in rtbci(*words, "table", cwd=folder).stdout


@pytest.mark.parametrize(("more", "n_classes", "n_trials"), [((), 3, 16), (("--rename", "rest="), 2, 8)])
def test_evaluate_by_trial_counts_whole_trials_with_or_without_rest(folder, more, n_classes, n_trials):
    words = (
        "evaluate",
        "calibration.xdf",
        "--by",
        "trial",
        "--decoder",
        "classic",
        "--classifier",
        "lda,knn",
        *more,
    )
    rows = json.loads(rtbci(*words, "--format", "json", cwd=folder).stdout)
    assert [row["use"] for row in rows] == ["eeg", "emg", "both"] * 2
    assert {(row["trials"], len(row["confusion"])) for row in rows} == {(n_trials, n_classes)}
    assert rows[1]["accuracy"] == 1 > rows[1]["accuracy_low"] > rows[1]["chance"]
    assert re.search(rf"classic +lda +sEMG +1.000 .* {n_trials}\n", rtbci(*words, cwd=folder).stdout)


def test_refresh_says_what_changed_and_writes_a_model_of_its_own(folder):
    said = rtbci("refresh", "model.rtbci", "test.xdf", "--out", "today.rtbci", cwd=folder).stdout
    assert "No lead has changed much." in said and "Verdict: ready." in said
    assert api.load_model(folder / "today.rtbci").summary.calibrated == "ready"


def test_bench_times_each_stage(folder):
    done = subprocess.run(
        [*RTBCI, "bench", folder / "model.rtbci", "--seconds", "2", "--json"], capture_output=True
    )
    found = json.loads(done.stdout)
    assert found["keeps_up"] == (done.returncode == 0)
    assert [stage["stage"] for stage in found["stages"]][-2:] == [
        "ntd on EEG and sEMG",
        "whole step, filters to command",
    ]
    assert all(0 < stage["median_ms"] <= stage["p99_ms"] for stage in found["stages"])


def test_arrays_of_the_wrong_shape_are_refused():
    with pytest.raises(api.UserError, match="one row for each of its 2"):
        api.from_arrays({"emg": (np.zeros((100, 2)), 1000, ["a", "b"])})
    with pytest.raises(api.UserError, match="decoder"):
        api.train([], decodr="ntd")


def test_a_model_that_is_given_as_a_path_is_saved_as_a_model(tmp_path):
    older = DOCS.parent / "tests" / "released" / "model-3.rtbci"
    api.save_model(older, copy := tmp_path / "copy.rtbci")
    api.save_model(str(copy), copy)
    assert api.load_model(copy).classes == api.load_model(older).classes


def test_the_snippets_of_the_api_page_run(folder, monkeypatch):
    page, names = (DOCS / "python-api.md").read_text(), {}
    monkeypatch.chdir(folder)
    for snippet in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(snippet, names)
    assert names["model"].classes == ("rest", "extension", "flexion") and names["power"].shape == (3, 2, 1000)
    assert [name for name in api.__all__ if f"`{name}" not in page] == []


@pytest.mark.parametrize("page", ["../README.md", "methods.md"])
def test_the_commands_that_the_pages_show_run(folder, page):
    text = (DOCS / page).read_text()
    for setup in re.findall(r"```toml\n(.*?)```", text, re.S):
        (folder / "setup.toml").write_text(setup)
    lines = re.findall(r"^rtbci ((?:train|refresh|decode|evaluate) [^#\n]*)", text, re.M)
    assert lines and all(rtbci(*line.split(), cwd=folder).stdout for line in lines)


def example(folder, name, *words):
    return rtbci(DOCS.parent / "examples" / f"{name}.py", *words, cwd=folder).stdout.splitlines()


def test_the_example_that_compares_decoders_runs(folder):
    found = dict(line.split(": ") for line in example(folder, "compare_decoders", "calibration.xdf"))
    assert len(found) == 3 and all(float(right) > 0.7 for right in found.values())


def test_the_example_of_a_loop_gives_the_commands_of_decode(folder):
    commands = [step["command"] for step in api.decode(folder / "model.rtbci", folder / "test.xdf")]
    said = [line.split()[-1] for line in example(folder, "own_loop", "model.rtbci", "test.xdf")]
    assert said == [command for command, _ in groupby(commands)][1:] and len(said) > 10


@pytest.mark.parametrize(("flag", "kept"), [("left", "left"), ("C3, EEG Cz", ("C3", "EEG Cz"))])
def test_train_takes_a_prescription(folder, flag, kept):
    words = "--lead", "brain", "--decoder", "erd", "--eeg-channels", flag
    done = rtbci("train", "calibration.xdf", "--out", "prescribed.rtbci", *words, cwd=folder)
    prescribed = api.load_model(folder / "prescribed.rtbci", with_memory=False).summary.prescribed
    assert (prescribed.lead, prescribed.eeg_channels, prescribed.decoder) == ("brain", kept, "erd")
    assert "the brain triggers it" in done.stdout
