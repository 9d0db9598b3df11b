from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rtbci.app.options import Config, FileFlags, file_options


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


@file_options
def evaluate(
    recordings: Annotated[
        list[Path], typer.Argument(metavar="REC...", help="One person's labelled recordings.")
    ],
    files: FileFlags,
    decoder: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME,...", help="Decoders to compare. Default: all that suit."),
    ] = None,
    classifier: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME,...", help="Classifiers to try with each. Default: its own."),
    ] = None,
    use: Annotated[
        str | None,
        typer.Option(metavar="eeg|emg|both", help="Default: each that is there, alone and together."),
    ] = None,
    format_: Annotated[Format, typer.Option("--format", help="How to print the result.")] = Format.TABLE,
    config: Config = None,
) -> None:
    """Compare decoders and classifiers by cross-validation, for EEG alone, sEMG alone and both."""
    import json

    from rtbci.app.output.comparing import as_csv, as_table
    from rtbci.app.output.progress import shown_progress
    from rtbci.app.setup import load_setup
    from rtbci_calibration import evaluation
    from rtbci_drivers.files.read import read_recordings

    setup = load_setup(config, files=files, train={"use": use})
    decoders, classifiers = (
        " ".join(words or ()).replace(",", " ").split() for words in (decoder, classifier)
    )
    loaded = read_recordings(recordings, setup.files)
    with shown_progress() as progress:
        rows = evaluation.evaluate(loaded, setup.train, decoders, classifiers, progress)
    print(
        json.dumps(rows)
        if format_ == Format.JSON
        else as_csv(rows)
        if format_ == Format.CSV
        else as_table(rows)
    )
