"""A patient's data when programs are killed, files are damaged, and packs go through other programs."""

import csv
import shutil
import zipfile
from datetime import date
from pathlib import Path

import pytest

from rtbci.app.console import patient_data
from rtbci.app.trial_export import export_patients
from rtbci.common.errors import UserError
from rtbci.common.storage import scratch_folder
from rtbci.stream.xdf import XdfWriter
from rtbci_calibration.languages.language import recordings_of, spoken
from rtbci_calibration.patients.course import courses_of
from rtbci_calibration.patients.keeping import delete_patient
from rtbci_calibration.patients.notes import add_note
from rtbci_calibration.patients.packing import pack_patient, unpack_patient
from rtbci_calibration.patients.patient import known_patients
from rtbci_calibration.patients.screen import screen_of
from tests.support.waiting import rtbci

PACK = Path(__file__).parents[1] / "released" / "patient-3.zip"
DIES = """
import importlib, os, sys
from rtbci.app.cli import main
module, _, name = sys.argv.pop(1).rpartition(".")
setattr(importlib.import_module(module), name, lambda *_, **__: os._exit(9))
main()
"""


@pytest.fixture
def patient():
    """One with a calibration, a session and notes, in a practice course."""
    return unpack_patient(PACK)


@pytest.fixture
def killed(tmp_path_factory):
    """Runs a command, whose process dies as it first calls the function named."""
    (program := tmp_path_factory.mktemp("killed") / "dies.py").write_text(DIES)

    def run(function, *words):
        assert rtbci(program, function, *words, ok=False).returncode == 9

    return run


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def patients_files(home):
    return [name for name in files_in(home) if not name.startswith(("protocols/", "languages/"))]


def exported(patient, out, bids=False):
    export_patients([patient], out, True, bids, lambda *_: None)
    return {path.name: table(path) for path in out.glob("*.csv")}


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def packed(patient, path):
    with path.open("wb") as file:
        pack_patient(patient, file)
    return path


def test_deleting_clears_what_a_killed_unpack_left(killed, private_home):
    killed("os.replace", "unpack", PACK)
    assert any(name.endswith("notes.json") for name in files_in(private_home))
    rtbci("delete", code := unpack_patient(PACK).code, "--confirm", code)
    assert patients_files(private_home) == []


@pytest.mark.parametrize("then", ["delete", "patients", "console"])
def test_a_killed_delete_is_finished_by_the_next_look(patient, killed, private_home, then):
    killed("shutil.rmtree", "delete", patient.code, "--confirm", patient.code)
    assert any(name.endswith("notes.json") for name in files_in(private_home))
    if then == "delete":
        assert "There is no patient" in rtbci("delete", patient.code, ok=False).stderr
    else:
        rtbci("patients") if then == "patients" else patient_data.overview()
    assert [name for name in patients_files(private_home) if then == "delete" or "locks/" not in name] == []


def test_a_leftover_that_cannot_be_removed_is_named_and_one_in_use_is_spared(
    patient, private_home, monkeypatch
):
    (leftover := private_home / ".unpacking-0123abcd").mkdir()
    remove = shutil.rmtree
    monkeypatch.setattr(shutil, "rmtree", lambda path, **how: path == leftover or remove(path, **how))
    with scratch_folder(private_home, ".unpacking-") as in_use:
        with pytest.raises(UserError, match=leftover.name) as refusal:
            delete_patient(patient)
        assert in_use.exists() and in_use.name not in str(refusal.value) and not known_patients()
    assert leftover.name in patient_data.overview()["leftovers"]


def test_a_killed_pack_or_export_leaves_only_what_its_name_calls_unfinished(patient, killed, tmp_path):
    killed("os.fsync", "pack", patient.code, "--out", tmp_path / "pack" / "P.zip")
    (part,) = (tmp_path / "pack").iterdir()
    assert part.match("P.zip.*.partial")
    words = "export", patient.code, "--simulated", "--bids", "--out", (out := tmp_path / "study")
    killed("rtbci_drivers.files.export_bids._describe_data_set", *words)
    assert files_in(out) and all(name.startswith("unfinished-export-") for name in files_in(out))
    rtbci(*words)
    assert {path.name for path in out.iterdir() if path.suffix != ".csv"} == {"bids"}
    (record,) = patient.folder.rglob("session.xdf")
    killed(
        "rtbci_drivers.files.export_bids._sidecar",
        "export",
        record,
        "--subject",
        "P1",
        "--out",
        tmp_path / "one",
    )
    assert [Path(name).suffix for name in files_in(tmp_path / "one")] == [".partial"]


def test_what_cannot_be_read_is_named_and_the_rest_is_exported(patient, tmp_path):
    (course,) = courses_of(patient)
    (course.folder / "notes.json").write_text("{")
    (course.calibrations()[0] / "calibration.xdf").write_bytes(b"XDF:")
    (folder := course.new_session_folder() / "20200101-100000-a").mkdir()
    writer = XdfWriter(folder / "session.xdf")
    writer.write_event(writer.add_events("session", "rtbci"), 0.0, "{}")
    writer.close()
    tables = exported(patient, tmp_path / "out", bids=True)
    unread = {Path(row["path"]).name: row for row in tables["unread.csv"]}
    assert unread.keys() == {"notes.json", "calibration.xdf", folder.name}
    assert all((patient.folder.parent / row["path"]).exists() and row["reason"] for row in unread.values())
    assert [name for name, row in unread.items() if row["session"]] == [folder.name]
    assert not any(str(patient.folder) in row["reason"] for row in unread.values())
    assert [(row["sessions"], row["adverse_events"]) for row in tables["visits.csv"]] == [("1", "")]


def test_notes_are_exported_as_typed_and_none_becomes_a_formula(patient, tmp_path):
    typed = [
        'Tired.\n\nSaid "no",\tthen slept.',
        "می\u200cشود\u200f",
        "douleur\u202f: 3\u00a0/10 👩\u200d⚕",
    ]
    formulas = {"a\n=1+1": "a\n'=1+1", "a\r\n\t@b": "a\n\t'@b", "\u200c=1;\u00a0-2": "'\u200c=1;'\u00a0-2"}
    for text in [*typed, *formulas, "a\x1b[2J"]:
        add_note(courses_of(patient)[0], "note", date.today(), text)
    texts = [row["text"] for row in exported(patient, tmp_path)["notes.csv"]]
    assert texts[-7:] == [*typed, *formulas.values(), "a\\x1b[2J"]


@pytest.mark.parametrize(("folder", "separator"), [("P 1/", "/"), ("a/b/", "\\"), ("", "/")])
def test_a_pack_that_was_zipped_again_opens(private_home, tmp_path, folder, separator):
    with (
        zipfile.ZipFile(PACK) as pack,
        zipfile.ZipFile(tmp_path / "again.zip", "w", zipfile.ZIP_DEFLATED) as again,
    ):
        for name in (f"{folder}patient/", f"{folder}.DS_Store", f"__MACOSX/{folder}._pack.json"):
            again.writestr(name.replace("/", separator), "")
        for name in pack.namelist():
            again.writestr((folder + name).replace("/", separator), pack.read(name))
        own = sorted(name.removeprefix("patient/") for name in pack.namelist() if name.startswith("patient/"))
    assert files_in(unpack_patient(tmp_path / "again.zip").folder) == own


def test_names_survive_a_program_that_zips_utf_8_without_saying_so(private_home, tmp_path):
    with zipfile.ZipFile(path := shutil.copy(PACK, tmp_path), "a") as pack:
        pack.writestr("languages/deutsch/h??her.wav", "RIFF")
    Path(path).write_bytes(Path(path).read_bytes().replace(b"h??her", "höher".encode()))
    unpack_patient(Path(path))
    assert list(recordings_of("deutsch")) == ["höher"]


@pytest.mark.parametrize(
    ("names", "said"),
    [
        (["P1.zip"], "take that out"),
        (["a/pack.json", "b/pack.json"], "several packed patients"),
        (["a/pack.json", "patient/x"], "no part of a patient"),
    ],
)
def test_a_zip_that_is_not_one_pack_is_refused_for_what_it_is(tmp_path, names, said):
    with zipfile.ZipFile(PACK) as pack, zipfile.ZipFile(tmp_path / "a.zip", "w") as other:
        for name in names:
            other.writestr(name, pack.read("pack.json"))
    with pytest.raises(UserError, match=said):
        unpack_patient(tmp_path / "a.zip")


def test_a_clinic_s_own_english_goes_with_the_patient_and_changes_nobody_else_s(
    patient, private_home, tmp_path, monkeypatch
):
    (patient.folder / "screen.json").unlink()
    (private_home / "languages" / "english.toml").write_text('language = "en"\n[words]\nrelax = "Easy now"\n')
    pack = packed(patient, tmp_path / "P.zip")
    monkeypatch.setenv("RTBCI_HOME", str(tmp_path / "other"))
    theirs, others = (spoken(name, ()) for name in (screen_of(unpack_patient(pack)).language, "english"))
    assert theirs["lines"]["relax"]["text"] == "Easy now" != others["lines"]["relax"]["text"]


def test_a_damaged_file_does_not_keep_a_patient_from_being_packed(patient, tmp_path):
    (patient.folder / "screen.json").write_text("{")
    with zipfile.ZipFile(packed(patient, tmp_path / "P.zip")) as pack:
        assert pack.read("patient/screen.json") == b"{"
