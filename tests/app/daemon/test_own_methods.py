"""A researcher's own decoder and classifier, from pip to the robot's command and its replay."""

import json
import subprocess
import zipfile

from tests.support.daemon import running_daemon
from tests.support.formats import save_own_xdf
from tests.support.models import cues, simulated
from tests.support.own_methods import site
from tests.support.waiting import RTBCI, rtbci


def run(*words):
    """In a process that starts from nothing, as the user's does."""
    return subprocess.run([*RTBCI, *map(str, words)], capture_output=True, text=True)


def test_an_installed_package_trains_drives_the_daemon_and_replays(tmp_path, monkeypatch):
    (emg,), model = simulated(cues(), eeg_channels=0).tracks, tmp_path / "own.rtbci"
    names = [f"EMG {name}" for name in emg.info.channels]
    save_own_xdf(calibration := tmp_path / "calibration.xdf", emg.whole().samples, names, cues(), 1000)
    own = "--decoder", "hjorth", "--classifier", "nearest-mean"
    with monkeypatch.context() as installed:
        installed.setenv("PYTHONPATH", str(site()), prepend=":")
        assert "Verdict: ready" in run("train", calibration, "--out", model, *own).stdout
        (row,) = json.loads(run("evaluate", calibration, *own, "--format", "json").stdout)
        assert row["accuracy"] > 0.9
        with running_daemon(tmp_path, model=model, eeg=None, popen={}) as daemon:
            assert daemon.move("extension")["speed"] > 0
            assert daemon.end() == 0
        replayed = run("replay", daemon.recording)
        assert replayed.returncode == 0, replayed.stderr
        assert "extension" in {json.loads(line)["command"] for line in replayed.stdout.splitlines()}
    with zipfile.ZipFile(model) as archive:
        assert {name.rpartition(".")[2] for name in archive.namelist()} == {"json", "npy"}

    for words in (
        ["replay", daemon.recording],
        ["decode", model, calibration],
        ["run", model, "--emg", "sim"],
    ):
        said = rtbci(*words, ok=False).stderr
        assert "own-methods 1.0, which is not installed" in said and "Upgrade" not in said
