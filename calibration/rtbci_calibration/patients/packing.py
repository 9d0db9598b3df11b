"""A patient in one file, to take to another computer: a zip of their folder, protocols and language.

pack.json         the format, its version and the patient's code
patient/...       their folder as it is
protocols/NAME.toml
languages/NAME.toml, and languages/NAME/ with its recordings
"""

import json
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

from rtbci import __version__
from rtbci.common.errors import UserError
from rtbci.common.storage import FOLDER_MODE, move, new_file, private_folder, scratch_folder, write_atomically
from rtbci.common.text import quoted
from rtbci.session.room import spelt_size
from rtbci_calibration.languages.language import ENGLISH, language_files
from rtbci_calibration.patients.course import courses_of
from rtbci_calibration.patients.keeping import files_in, held
from rtbci_calibration.patients.patient import Patient
from rtbci_calibration.patients.screen import SCREEN_FILE, screen_of
from rtbci_calibration.protocols.protocol import is_shipped, protocol_files

FORMAT, VERSION = "rtbci-patient", 1
LARGEST_BYTES, MOST_FILES = 200 * 10**9, 100_000
MOST_GROWTH = 20
"""A pack is not compressed. One that was zipped anew may unpack to this many times its size."""

_MANIFEST, _LARGEST_MANIFEST = "pack.json", 1_000_000
_PART = r"[^/\\:*?\"<>|\0-\x1f]*[^/\\:*?\"<>|\0-\x1f. ]"  # so neither . nor .., nor a drive
_ENTRY = re.compile(rf"patient(/{_PART}){{1,8}}|protocols/{_PART}\.toml|languages/{_PART}(\.toml|/{_PART})")
_BAD_ZIP = zipfile.BadZipFile, zlib.error, EOFError, RuntimeError
_BAD_JSON = ValueError, LookupError, TypeError, AttributeError
_WINDOWS_DEVICE = re.compile(r"(?i)(^|/)(con|prn|aux|nul|com\d|lpt\d)(\.|/|$)")


def pack_patient(patient: Patient, file: BinaryIO) -> None:
    with held(patient), zipfile.ZipFile(file, "w", strict_timestamps=False) as archive:
        protocols = _own_protocols(patient)
        exercises = {exercise: path.stem for exercise, path in protocols.items()}
        manifest = {"format": FORMAT, "version": VERSION, "written_by": __version__, "patient": patient.code}
        archive.writestr(_MANIFEST, json.dumps(manifest | {"exercises": exercises}))
        entries = {f"patient/{p.relative_to(patient.folder).as_posix()}": p for p in files_in(patient.folder)}
        entries |= {f"protocols/{path.stem}.toml": path for path in protocols.values()}
        if (name := screen_of(patient).language) != ENGLISH and (language := language_files().get(name)):
            entries[f"languages/{name}.toml"] = language
        entries |= {
            f"languages/{name}/{p.name}": p for p in private_folder("languages").joinpath(name).glob("*.*")
        }
        for entry, path in entries.items():
            if _ENTRY.fullmatch(entry) and path.is_file():
                archive.write(path, entry)
            else:
                raise UserError(
                    f"{path} has a name that not every computer allows. Rename it, or move it away."
                )


def unpack_patient(path: Path) -> Patient:
    """Nothing that is here is written over: a protocol or a language whose name is taken gets another."""
    try:
        with zipfile.ZipFile(path) as archive, scratch_folder(private_folder(), ".unpacking-") as made:
            manifest = _manifest(archive, path)
            if (patient := Patient.coded(manifest["patient"])).folder.exists():
                raise UserError(f"{patient.code} is on this computer already, and is never written over.")
            _extract(archive, path, made)
            _adopt(made, manifest["exercises"])
            move(made / "patient", patient.folder)
            return patient
    except (*_BAD_ZIP, *_BAD_JSON) as error:
        raise UserError(
            f"{path.name} is damaged, or is no packed patient. Pack the patient again."
        ) from error
    except OSError as error:
        raise UserError(f"Cannot unpack {path.name}: {error.strerror}.") from error


def _own_protocols(patient: Patient) -> dict[str, Path]:
    """The files of their courses' exercises, by what the courses call them. Shipped ones are everywhere."""
    named = [kept.choices.exercise for course in courses_of(patient) if (kept := course.remembered())]
    paths = {name: protocol_files().get(name, Path(name)) for name in named}
    return {name: path for name, path in paths.items() if path.is_file() and not is_shipped(path)}


def _manifest(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    with archive.open(_MANIFEST) as file:
        manifest = json.loads(file.read(_LARGEST_MANIFEST))
    if manifest["format"] != FORMAT:
        raise ValueError("unknown format")
    if manifest["version"] > VERSION:
        raise UserError(f"{path.name} was packed by a newer rtbci. Upgrade rtbci.")
    return dict(manifest)


def _extract(archive: zipfile.ZipFile, path: Path, folder: Path) -> None:
    """zipfile gives no more of an entry than its stated size, so no more than their sum is written."""
    entries = [entry for entry in archive.infolist() if entry.filename != _MANIFEST and not entry.is_dir()]
    n_bytes = sum(entry.file_size for entry in entries)
    most = min(LARGEST_BYTES, MOST_GROWTH * path.stat().st_size)
    if n_bytes > most or len(entries) > MOST_FILES:
        raise UserError(
            f"{path.name} would unpack to {spelt_size(n_bytes)} in {len(entries)} files. The limits are "
            f"{spelt_size(LARGEST_BYTES)}, {MOST_GROWTH} times the file's own size, and {MOST_FILES} files."
        )
    if n_bytes > (free := shutil.disk_usage(folder).free):
        raise UserError(f"{path.name} needs {spelt_size(n_bytes)}, and the disk has {spelt_size(free)} free.")
    for entry in entries:
        if not _ENTRY.fullmatch(entry.filename) or _WINDOWS_DEVICE.search(entry.filename):
            raise UserError(
                f"{path.name} holds {quoted(entry.filename)}, which is no part of a patient. It is refused."
            )
    for entry in entries:
        target = folder
        for part in entry.filename.split("/"):
            target.mkdir(mode=FOLDER_MODE, exist_ok=True)
            target /= part
        with archive.open(entry) as source, new_file(target) as file:
            shutil.copyfileobj(source, file, 2**20)


def _adopt(made: Path, exercises: dict[str, str]) -> None:
    """Bring the protocols and the language in, and point the unpacked patient to them."""
    if not (made / "patient").is_dir():
        raise ValueError("no patient")
    protocols = {
        path.stem: _place(path, "protocols", protocol_files()) for path in made.glob("protocols/*.toml")
    }
    languages = {
        path.stem: _place(path, "languages", language_files()) for path in made.glob("languages/*.toml")
    }
    renamed = {old: protocols[stem] for old, stem in exercises.items() if stem in protocols}
    for path in made.glob("patient/courses/*/course.json"):
        _rename_in(path, lambda values: values["choices"], "exercise", renamed)
    _rename_in(made / "patient" / SCREEN_FILE, lambda values: values, "language", languages)
    for sound in made.glob("languages/*/*"):
        target = private_folder("languages", languages.get(sound.parent.name, ENGLISH)) / sound.name
        if not target.exists():
            move(sound, target)


def _place(path: Path, kind: str, known: dict[str, Path]) -> str:
    """Returns its name here. The same file, if it is here already, serves."""
    content, taken = path.read_bytes(), {name.casefold(): name for name in known}
    for name in (f"{path.stem}-{number}" if number > 1 else path.stem for number in count(1)):
        if name.casefold() not in taken:
            write_atomically(private_folder(kind) / f"{name}.toml", content)
            break
        if known[name := taken[name.casefold()]].read_bytes() == content:
            break
    return name


def _rename_in(path: Path, part_of: Callable[[Any], Any], key: str, names: dict[str, str]) -> None:
    with suppress(OSError, *_BAD_JSON):  # absent or damaged, as it was on the other computer
        values = json.loads(path.read_bytes())
        if (part := part_of(values))[key] != names[part[key]]:
            part[key] = names[part[key]]
            write_atomically(path, json.dumps(values, indent=1).encode())
