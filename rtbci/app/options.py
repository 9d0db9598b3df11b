"""Options that several commands share. This module is loaded for `--help`, so it imports nothing heavy."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from rtbci.common.errors import UserError

Config = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A TOML set-up file. Flags win over it.")
]
FileFlags = dict[str, Any]

_FILE_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "rename": (list[str], "OLD=NEW", "Rename a label, as in T1=left; OLD= drops it. May be repeated."),
    "duration": (float, "SECONDS", "Length of each trial, in place of any that the file gives."),
    "offset": (float, "SECONDS", "Time from a marker to the start of its trial."),
    "rest_between": (bool, "", "Take the unlabelled time between trials for rest."),
    "labels": (
        str,
        "NAME",
        "Take labels from this events table, EDF or BDF file, marker stream, trigger channel or column.",
    ),
    "kind": (
        list[str],
        "CHANNEL=KIND",
        "Treat channels as eeg, emg or other, as in EXG*=emg. May be repeated.",
    ),
    "stream": (list[str], "NAME", "Of an XDF file's like streams, decode this one. May be repeated."),
    "unit": (str, "V|mV|uV", "Unit of the EEG and sEMG, in place of what the file says."),
    "rate": (float, "HZ", "Sampling rate of a text file."),
    "board": (str, "NAME", "The board that a BrainFlow CSV file came from."),
}


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's parameter `files: FileFlags` into the options for reading recordings.

    The command hands what it gets to `load_setup(config, files=files)`.
    """

    @functools.wraps(command)
    def with_files(**given: Any) -> None:
        files = {name: given.pop(name) for name in _FILE_OPTIONS}
        files["duration_s"], files["offset_s"] = files.pop("duration"), files.pop("offset")
        files["rate_hz"], files["streams"] = files.pop("rate"), files.pop("stream") or None
        files["rename"], files["kind"] = _pairs("rename", files["rename"]), _pairs("kind", files["kind"])
        command(files=files, **given)

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "files"]
    for name, (type_, metavar, text) in _FILE_OPTIONS.items():
        option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar or None, help=text)
        annotation = Annotated[type_ | None, option]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        )
    with_files.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_files.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_files


def _pairs(option: str, words: list[str] | None) -> dict[str, str] | None:
    """Read `A=B`, or `A=B,C=D`. A name may itself hold commas."""
    pairs = {}
    for word in words or ():
        parts = word.split(",")
        for part in parts if all("=" in part for part in parts) else [word]:
            name, sign, value = part.rpartition("=")
            if not sign or not name.strip():
                raise UserError(f"--{option} takes {_FILE_OPTIONS[option][1]}, and was given {word!r}.")
            pairs[name.strip()] = value.strip()
    return pairs or None
