"""The commands that describe and convert recordings."""

from pathlib import Path
from typing import Annotated

import typer

from rtbci.app.options import Config, FileFlags, file_options


@file_options
def info(
    recording: Annotated[Path, typer.Argument(metavar="REC", help="A recording in any supported format.")],
    files: FileFlags,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every marker.")] = False,
    config: Config = None,
) -> None:
    """Describe a recording: its channels, rates, gaps and labels."""
    import json
    import sys

    from rtbci.app.output.describing import as_data, as_text
    from rtbci.app.setup import load_setup
    from rtbci_drivers.files.read import inspect_recording

    found, lacks = inspect_recording(recording, load_setup(config, files=files).files)
    print(json.dumps(as_data(found)) if as_json else as_text(found))
    for lack in lacks:
        print(f"Before it can be decoded: {lack}", file=sys.stderr)


@file_options
def export(
    files: FileFlags,
    out: Annotated[
        Path,
        typer.Option(
            help="A folder for patients' tables or for BIDS, a new .edf or .bdf file, or a .csv file."
        ),
    ],
    what: Annotated[
        list[str] | None, typer.Argument(metavar="CODE...|REC", help="Patients' codes, or one recording.")
    ] = None,
    everyone: Annotated[bool, typer.Option("--all", help="Every patient on this computer.")] = False,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Of patients: visits with a simulated patient or robot too.")
    ] = False,
    bids: Annotated[bool, typer.Option("--bids", help="Of patients: their recordings too, as BIDS.")] = False,
    subject: Annotated[
        str | None, typer.Option(metavar="CODE", help="Write a recording as BIDS, for this subject.")
    ] = None,
    visit: Annotated[
        str | None, typer.Option(metavar="LABEL", help="With --subject: the BIDS session.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(help="For a .csv file: this model's decisions, not a session's own.")
    ] = None,
    unblind: Annotated[
        bool, typer.Option("--unblind", help="Name the arms of blinded courses. Asking is recorded.")
    ] = False,
    config: Config = None,
) -> None:
    """Write patients' visits and attempts as tables, or a recording as EDF+, BDF+, BIDS or decisions."""
    from rtbci.common.errors import UserError

    if bool(what) == everyone:
        raise UserError("Give patients' codes, or --all, or one recording.")
    names = what or []
    is_for_a_recording = subject or visit or model or out.suffix.lower() in (".edf", ".bdf", ".csv")
    if is_for_a_recording or any("." in name or Path(name).is_file() for name in names):
        from rtbci.app.exporting import export_recording
        from rtbci.app.setup import load_setup

        if len(names) != 1 or simulated or bids:
            raise UserError(
                "Export one recording at a time. For patients, give their codes and a folder as --out."
            )
        setup = load_setup(config, files=files)
        print(export_recording(Path(names[0]), out, setup, subject, visit, model, unblind))
        return

    from rtbci.app.output.progress import shown_progress
    from rtbci.app.trial_export import export_patients
    from rtbci_calibration.patients.patient import Patient, known_patients

    patients = list(dict.fromkeys(map(Patient.coded, names))) or known_patients()
    with shown_progress() as progress:
        written = export_patients(patients, out, simulated, bids, progress, unblind)
    print(*written, sep="\n")


@file_options
def report(
    subject: Annotated[
        Path, typer.Argument(metavar="WHAT", help="A model, a session, or a patient's code or folder.")
    ],
    files: FileFlags,
    recordings: Annotated[
        list[Path] | None, typer.Argument(metavar="[REC]...", help="The recordings a model was trained on.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The .html file to write.")] = Path("report.html"),
    config: Config = None,
) -> None:
    """Write a printable report on a calibration, a session or a patient's progress."""
    from rtbci.app.output.progress import shown_progress
    from rtbci.app.reporting import report_for
    from rtbci.app.setup import load_setup
    from rtbci.common.errors import UserError
    from rtbci.common.storage import write_atomically

    if out.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"A report is a web page, and {out} is not named like one. End --out in .html.")
    with shown_progress() as progress:
        page = report_for(subject, recordings or (), load_setup(config, files=files).files, progress)
    write_atomically(out, page.encode(errors="replace"))
    print(out)
