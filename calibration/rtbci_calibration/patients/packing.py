"""A patient in one file, to take to another computer: a zip of their folder, protocols and language.

pack.json         the format, its version and the patient's code
patient/...       their folder as it is
protocols/NAME.toml
languages/NAME.toml, and languages/NAME/ with its recordings

In a pack that was unzipped and zipped again, all of this may lie inside a folder. A pack with any other path
is refused, so that unpacking writes nowhere else.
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
from rtbci_calibration.patients.choices import CHOICES_FILE
from rtbci_calibration.patients.claims import held
from rtbci_calibration.patients.course import courses_of
from rtbci_calibration.patients.keeping import UNPACKING, clear_leftovers, files_in
from rtbci_calibration.patients.patient import Patient
from rtbci_calibration.patients.screen import SCREEN_FILE, Screen, screen_of
from rtbci_calibration.protocols.protocol import is_shipped, protocol_files

FORMAT, VERSION = "rtbci-patient", 1
LARGEST_BYTES, MOST_FILES = 200 * 10**9, 100_000
MOST_GROWTH = 20
"""A pack is not compressed. One that was zipped anew may unpack to this many times its size."""

_MANIFEST, _LARGEST_MANIFEST = "pack.json", 1_000_000
_PART = r"[^/\\:*?\"<>|\0-\x1f]*[^/\\:*?\"<>|\0-\x1f. ]"  # so neither . nor .., nor a drive
_ENTRY = re.compile(rf"patient(/{_PART}){{1,8}}|protocols/{_PART}\.toml|languages/{_PART}(\.toml|/{_PART})")
_LITTER = re.compile(
    r"(?i)(^|/)(__MACOSX/.*|\._[^/]*|\.DS_Store|Thumbs\.db|desktop\.ini)$"
)  # of file managers
_BAD_ZIP = zipfile.BadZipFile, zlib.error, EOFError, RuntimeError
_BAD_JSON = ValueError, LookupError, TypeError, AttributeError
_WINDOWS_DEVICE = re.compile(r"(?i)(^|/)(con|prn|aux|nul|com\d|lpt\d)(\.|/|$)")


def pack_patient(patient: Patient, file: BinaryIO) -> None:
    if not patient.folder.is_dir():
        raise UserError(f"There is no patient {patient.code} here. `rtbci patients` lists them.")
    with held(patient), zipfile.ZipFile(file, "w", strict_timestamps=False) as archive:
        protocols = _own_protocols(patient)
        exercises = {exercise: path.stem for exercise, path in protocols.items()}
        manifest = {"format": FORMAT, "version": VERSION, "written_by": __version__, "patient": patient.code}
        archive.writestr(_MANIFEST, json.dumps(manifest | {"exercises": exercises}))
        entries = {f"patient/{p.relative_to(patient.folder).as_posix()}": p for p in files_in(patient.folder)}
        entries |= {f"protocols/{path.stem}.toml": path for path in protocols.values()}
        entries |= _own_language(patient)
        for entry, path in entries.items():
            if _ENTRY.fullmatch(entry) and path.is_file():
                archive.write(path, entry)
            else:
                raise UserError(
                    f"{path} has a name that not every computer allows. Rename it, or move it away."
                )


def unpack_patient(path: Path) -> Patient:
    """Nothing that is here is written over: a protocol or a language whose name is taken gets another."""
    clear_leftovers()
    try:
        with (
            zipfile.ZipFile(path, metadata_encoding="utf-8") as archive,
            scratch_folder(private_folder(), UNPACKING) as made,
        ):
            entries = _entries(archive, path)
            manifest = _manifest(archive, entries.pop(_MANIFEST), path)
            if (patient := Patient.coded(manifest["patient"])).folder.exists():
                raise UserError(f"{patient.code} is on this computer already, and is never written over.")
            _extract(archive, entries, path, made)
            _adopt(made, manifest["exercises"])
            move(made / "patient", patient.folder)
            return patient
    except UnicodeDecodeError as error:
        raise UserError(
            f"{path.name} has text or file names that are not UTF-8. Use the pack as rtbci wrote it."
        ) from error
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


def _own_language(patient: Patient) -> dict[str, Path]:
    """The clinic's words and recordings for their screen, by their entries. These may be English ones too."""
    name, folder = ENGLISH, private_folder("languages")
    with suppress(UserError):  # a damaged file is packed as it is
        name = screen_of(patient).language
    if not (words := language_files().get(name)):
        return {}
    entries = {f"languages/{name}.toml": words} if words.parent == folder else {}
    return entries | {f"languages/{name}/{sound.name}": sound for sound in (folder / name).glob("*.*")}


def _entries(archive: zipfile.ZipFile, path: Path) -> dict[str, zipfile.ZipInfo]:
    """The files, by their names from the folder that holds the manifest. One outside it begins with `/`."""
    named = {entry.filename.replace("\\", "/"): entry for entry in archive.infolist()}
    files = {name: entry for name, entry in named.items() if not (name.endswith("/") or _LITTER.search(name))}
    roots = [name.removesuffix(_MANIFEST) for name in files if name.rpartition("/")[2] == _MANIFEST]
    if not roots:
        raise UserError(
            f"{path.name} is no packed patient: it has no {_MANIFEST}. If it holds a pack, take that out."
        )
    root = min(roots, key=len)
    if not all(other.startswith(root) for other in roots):
        raise UserError(f"{path.name} holds several packed patients. Zip each one by itself.")
    return {
        name.removeprefix(root) if name.startswith(root) else f"/{name}": entry
        for name, entry in files.items()
    }


def _manifest(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, path: Path) -> dict[str, Any]:
    with archive.open(entry) as file:
        manifest = json.loads(file.read(_LARGEST_MANIFEST))
    if manifest["format"] != FORMAT:
        raise ValueError("unknown format")
    if manifest["version"] > VERSION:
        raise UserError(f"{path.name} was packed by a newer rtbci. Upgrade rtbci.")
    return dict(manifest)


def _extract(archive: zipfile.ZipFile, entries: dict[str, zipfile.ZipInfo], path: Path, folder: Path) -> None:
    """zipfile gives no more of an entry than its stated size, so no more than their sum is written."""
    n_bytes = sum(entry.file_size for entry in entries.values())
    most = min(LARGEST_BYTES, MOST_GROWTH * path.stat().st_size)
    if n_bytes > most or len(entries) > MOST_FILES:
        raise UserError(
            f"{path.name} would unpack to {spelt_size(n_bytes)} in {len(entries)} files. The limits are "
            f"{spelt_size(LARGEST_BYTES)}, {MOST_GROWTH} times the file's own size, and {MOST_FILES} files."
        )
    if n_bytes > (free := shutil.disk_usage(folder).free):
        raise UserError(f"{path.name} needs {spelt_size(n_bytes)}, and the disk has {spelt_size(free)} free.")
    for name, entry in entries.items():
        if not _ENTRY.fullmatch(name) or _WINDOWS_DEVICE.search(name):
            raise UserError(
                f"{path.name} holds {quoted(entry.filename)}, which is no part of a patient. It is refused."
            )
    for name, entry in entries.items():
        target = folder
        for part in name.split("/"):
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
    _rename_in(made / "patient" / CHOICES_FILE, lambda values: values, "exercise", renamed)  # of a release
    screen = made / "patient" / SCREEN_FILE
    if languages.get(ENGLISH, ENGLISH) != ENGLISH and not screen.exists():  # the default has no file
        write_atomically(screen, Screen().model_dump_json(indent=1).encode())
    _rename_in(screen, lambda values: values, "language", languages)
    for sound in made.glob("languages/*/*"):
        target = private_folder("languages", languages.get(sound.parent.name, ENGLISH)) / sound.name
        if not target.exists():
            move(sound, target)


def _place(path: Path, kind: str, known: dict[str, Path]) -> str:
    """Returns its name here, with a number added if that is taken. The same file, if it is here, serves."""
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
