"""A channel is EEG only where the file or the user says so."""

import edfio
import numpy as np
import pytest

from rtbci.common.errors import UserError
from rtbci_drivers.files.read import read_recording
from rtbci_drivers.files.settings import FileSettings
from tests.support.formats import SAMPLES, save_brainvision, save_edf, save_eeglab, save_fif

CAP = ["Fp1", "Fp2", "F1", "F2", "F3", "F4", "F5", "F6", "F7", "F8", "C1", "C2", "C3", "C4", "C5", "C6"]


def signals(names):
    return {"samples": np.resize(SAMPLES, (500, len(names))), "names": names, "markers": ()}


def kinds(path, **settings):
    return {t.info.kind: list(t.info.channels) for t in read_recording(path, FileSettings(**settings)).tracks}


@pytest.mark.parametrize("names", [["GM", "VL"], ["Ch1", "Ch2"], ["Canal A", "Canal B"]])
@pytest.mark.parametrize(
    ("name", "save"),
    [("a.edf", save_edf), ("a.bdf", save_edf), ("a.vhdr", save_brainvision), ("a.set", save_eeglab)],
)
def test_channels_of_unknown_kind_are_asked_about(tmp_path, name, save, names):
    path = save(tmp_path / name, **signals(names))
    with pytest.raises(UserError, match=rf'known to be EEG or sEMG: "{names[0]}".*--kind'):
        kinds(path)
    assert kinds(path, kind={"*": "emg"}) == {"emg": names}


@pytest.mark.parametrize(("stated", "given"), [("uV", None), ("", "uV")])
@pytest.mark.parametrize("known", [["C3", "C4"], ["EMG flexor"], ["EEG 1", "EEG 2"], CAP])
def test_beside_known_channels_they_are_left_out_and_named(tmp_path, caplog, known, stated, given):
    found = kinds(save_edf(tmp_path / "a.edf", **signals([*known, "GM", "A1"]), unit=stated), unit=given)
    assert found.pop("other") == ["GM", "A1"] and list(found.values()) == [known]
    assert 'nothing says what "GM", "A1" is' in caplog.text


@pytest.mark.parametrize(
    "cap", [[f"{row}{n}" for row in "AB" for n in range(1, 33)], [f"E{n}" for n in range(1, 33)]]
)
@pytest.mark.parametrize(("name", "save"), [("a.bdf", save_edf), ("a.vhdr", save_brainvision)])
def test_a_numbered_cap_is_eeg(tmp_path, name, save, cap):
    assert kinds(save(tmp_path / name, **signals([*cap, "GM"]))) == {"eeg": cap, "other": ["GM"]}


def test_a_transducer_a_place_on_the_head_or_a_bids_name_tells(tmp_path):
    sensors = {"1": "EEG cup electrode", "GM": "Surface EMG", "3": "AgAgCl"}
    fields = ({"label": label, "transducer_type": text} for label, text in sensors.items())
    edfio.Edf([edfio.EdfSignal(SAMPLES[:, 0], 250, physical_dimension="uV", **f) for f in fields]).write(
        path := tmp_path / "a.edf"
    )
    assert kinds(path) == {"eeg": ["1"], "emg": ["GM"], "other": ["3"]}
    path = save_brainvision(tmp_path / "a.vhdr", **signals(["1", "2"]))
    path.write_text(path.read_text("utf-8") + "\n[Coordinates]\nCh1=1,-45,0\nCh2=0,0,0\n", "utf-8")
    assert kinds(path) == {"eeg": ["1"], "other": ["2"]}
    assert kinds(save_edf(tmp_path / "sub-1_task-a_emg.edf", **signals(["GM"]))) == {"emg": ["GM"]}


@pytest.mark.parametrize(("names", "is_doubted"), [(["GM", "VL"], True), (["Cz", "Pz"], False)])
def test_a_type_of_eeg_that_no_name_bears_out_is_doubted(tmp_path, caplog, names, is_doubted):
    assert kinds(save_fif(tmp_path / "a_raw.fif", **signals(names))) == {"eeg": names}
    assert ("If they are muscles" in caplog.text) == is_doubted


@pytest.mark.parametrize(
    ("pattern", "matched"),
    [
        ("CP?", ["EEG CP3", "cp4-Ref"]),
        ("EEG CP?", ["EEG CP3"]),
        ("F*", ["F3"]),
        ("flex*", ["EMG flexor"]),
        ("cp3", ["EEG CP3"]),
    ],
)
def test_a_pattern_matches_a_name_with_or_without_its_prefix(tmp_path, pattern, matched):
    path = save_edf(tmp_path / "a.edf", **signals(["EEG CP3", "cp4-Ref", "EEG Cz", "F3", "EMG flexor"]))
    assert kinds(path, kind={pattern: "other"})["other"] == matched
