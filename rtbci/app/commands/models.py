"""The commands that make, try and compare models."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtbci.app.options import Config, FileFlags, file_options
from rtbci.common.errors import UserError

if TYPE_CHECKING:
    from rtbci.stream.recording import Recording
    from rtbci_drivers.files.settings import FileSettings


@file_options
def train(
    recordings: Annotated[
        list[Path], typer.Argument(metavar="REC...", help="Labelled calibration recordings.")
    ],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model file to write.")],
    files: FileFlags,
    decoder: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="auto (default), ntd, rank-one, memd, lmd-mse, classic, classic-adaptive, riemann, cca, "
            "erd, or one that you have installed.",
        ),
    ] = None,
    classifier: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="In place of the decoder's own: logistic, lda, svm, linear-svm, knn, elm, mlp, bayes, "
            "fuzzy, vote, stack, boosting, or one that you have installed.",
        ),
    ] = None,
    use: Annotated[
        str | None, typer.Option(metavar="eeg|emg|both", help="Default: all that is there.")
    ] = None,
    lead: Annotated[
        str | None,
        typer.Option(
            metavar="brain|muscle|both", help="What triggers every movement. Default: chosen for each."
        ),
    ] = None,
    eeg_channels: Annotated[
        str | None,
        typer.Option(
            metavar="NAME,...|left|right", help="Decode from these electrodes, or this hemisphere, alone."
        ),
    ] = None,
    false_per_min: Annotated[
        float | None,
        typer.Option(metavar="N", help="False starts allowed in a minute of rest. Default: 0.5."),
    ] = None,
    patient: Annotated[
        str | None, typer.Option(metavar="CODE", help="A patient code to store in the model.")
    ] = None,
    earlier: Annotated[
        Path | None,
        typer.Option(
            metavar="MODEL", help="This person's last model, whose EEG trials may be learned from too."
        ),
    ] = None,
    config: Config = None,
) -> None:
    """Fit a model to one person's recordings, and say how well it does on trials it has not seen."""
    from rtbci.app.output.progress import shown_progress
    from rtbci.app.output.tables import describe_model
    from rtbci.app.setup import load_setup
    from rtbci.pipeline.model import load_model, save_model

    chosen = {"decoder": decoder, "classifier": classifier, "use": use, "false_per_min": false_per_min}
    prescribed = {"lead": lead, "eeg_channels": _side_or_names(eeg_channels)}
    setup = load_setup(config, files=files, train=chosen | prescribed)
    _refuse_to_overwrite(out, recordings, "one of the recordings")
    _refuse_to_overwrite(out, [earlier] if earlier else [], "the earlier model")
    last = load_model(earlier) if earlier else None
    loaded = _shown_trials(recordings, setup.files)

    from rtbci_calibration.fitting import training

    with shown_progress() as progress:
        model = training.train(loaded, setup.train, progress, patient, last)
    save_model(model, out)
    print(describe_model(model.summary))
    print(f"Wrote {out}")


def _shown_trials(paths: list[Path], settings: "FileSettings") -> list["Recording"]:
    """Read recordings to learn from, and show what they hold."""
    from rtbci.app.output.learning import describe_trials
    from rtbci_drivers.files.read import read_recordings

    recordings = read_recordings(paths, settings)
    print(describe_trials(recordings), end="\n\n", file=sys.stderr)
    return recordings


def _side_or_names(flag: str | None) -> str | list[str] | None:
    """Only commas part the names, since one such as `EEG C3` holds a space."""
    if flag is None or flag in ("left", "right"):
        return flag
    return [name.strip() for name in flag.split(",") if name.strip()]


@file_options
def refresh(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="The model of an earlier visit.")],
    recordings: Annotated[
        list[Path],
        typer.Argument(
            metavar="REC...", help="Today, with a trial of each class, and four where it needs the EEG."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The new model file to write.")],
    files: FileFlags,
    session: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="A cued session's .xdf file, whose EEG trials may be learned from too."
        ),
    ] = None,
    config: Config = None,
) -> None:
    """Fit an earlier model to today from a short recording, and say what changed."""
    from rtbci.app.output.progress import shown_progress
    from rtbci.app.output.tables import describe_model
    from rtbci.app.setup import load_setup
    from rtbci.pipeline.model import load_model, save_model
    from rtbci.session.log import read_session
    from rtbci_drivers.files.read import read_recordings

    setup = load_setup(config, files=files)
    _refuse_to_overwrite(
        out, [model, *recordings, *(session or ())], "the earlier model, or one of the recordings"
    )
    earlier, loaded = load_model(model), _shown_trials(recordings, setup.files)

    from rtbci_calibration.fitting.data.session_trials import with_session
    from rtbci_calibration.fitting.training import refresh as refreshed

    for path in session or ():
        earlier = with_session(earlier, read_recordings([path], setup.files)[0], read_session(path))
    with shown_progress() as progress:
        today = refreshed(earlier, loaded, setup.train, progress)
    save_model(today, out)
    print(describe_model(today.summary))
    print(f"Wrote {out}")


def _refuse_to_overwrite(out: Path, inputs: list[Path], what: str) -> None:
    if out.is_dir() or any(out.exists() and path.exists() and out.samefile(path) for path in inputs):
        raise UserError(f"--out {out} is a folder or {what}. Give the model a name of its own.")


@file_options
def decode(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A model from `rtbci train`.")],
    recording: Annotated[Path, typer.Argument(metavar="REC", help="The recording to decode.")],
    files: FileFlags,
    cued: Annotated[
        bool, typer.Option("--cued", help="Take the labels as cues, and assist only the cued movement.")
    ] = False,
    config: Config = None,
) -> None:
    """Print one JSON line for each step of a recording, as if the robot were armed throughout."""
    import json

    from rtbci.app.setup import load_setup
    from rtbci.common.text import printable
    from rtbci.control.offline import decode_steps
    from rtbci.pipeline.model import load_model
    from rtbci.pipeline.permission import warning
    from rtbci.stream.signals import KIND_NAMES
    from rtbci_drivers.files.read import read_recording

    setup = load_setup(config, files=files)
    fitted, loaded = load_model(model), read_recording(recording, setup.files)
    if (
        len(missing := [kind for kind in fitted.montages if not loaded.track(kind)])
        == 1
        < len(fitted.montages)
    ):
        print(f"{recording} has no {KIND_NAMES[missing[0]]}: decoding goes on without it.", file=sys.stderr)
    if cued and not any(marker.label in fitted.classes[1:] for marker in loaded.markers):
        wanted = ", ".join(fitted.classes[1:])
        print(f"No label in {recording} is a cue for {wanted}, so nothing will move.", file=sys.stderr)
    if said := warning(fitted.summary, cued):
        print(printable(said), file=sys.stderr)
    step = None
    for step in decode_steps(fitted, loaded, setup.limits.within(setup.ceilings), cued):
        print(json.dumps(step))
    if step is None:
        raise UserError(f"{recording} holds no unbroken second of signal, so there is nothing to decode.")


class Unit(StrEnum):
    WINDOW = "window"
    TRIAL = "trial"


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
    by: Annotated[
        Unit,
        typer.Option(
            help="Score each window as a session would, or whole trials as the papers do. Trials need no "
            "rest: drop it with --rename rest=."
        ),
    ] = Unit.WINDOW,
    format_: Annotated[Format, typer.Option("--format", help="How to print the result.")] = Format.TABLE,
    config: Config = None,
) -> None:
    """Compare decoders and classifiers by cross-validation, for EEG alone, sEMG alone and both."""
    import json

    from rtbci.app.output.progress import shown_progress
    from rtbci.app.output.tables import as_csv, as_table
    from rtbci.app.setup import load_setup
    from rtbci_calibration.fitting.research import evaluation

    setup = load_setup(config, files=files, train={"use": use})
    decoders, classifiers = (
        " ".join(words or ()).replace(",", " ").split() for words in (decoder, classifier)
    )
    loaded = _shown_trials(recordings, setup.files)
    with shown_progress() as progress:
        rows = evaluation.evaluate(loaded, setup.train, decoders, classifiers, progress, by)
    print(
        json.dumps(rows)
        if format_ == Format.JSON
        else as_csv(rows)
        if format_ == Format.CSV
        else as_table(rows)
    )


def bench(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="The model that the session will use.")],
    rate: Annotated[
        float, typer.Option(metavar="HZ", min=64, max=32000, help="The amplifier's rate.")
    ] = 1000,
    seconds: Annotated[
        float, typer.Option(metavar="N", min=1, max=3600, help="How much signal to time.")
    ] = 60,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Tell whether this computer keeps up with a model, with the time of each stage."""
    import json

    from rtbci.app.output.tables import aligned
    from rtbci.app.timing import ROOM, time_model
    from rtbci.pipeline.model import load_model
    from rtbci.stream.signals import STEP_S

    timings = time_model(load_model(model), rate, seconds)
    share = timings[-1].p99_ms / (1000 * STEP_S)
    if as_json:
        print(json.dumps({"keeps_up": share <= ROOM, "stages": [vars(timing) for timing in timings]}))
    else:
        rows = [[timing.stage, f"{timing.median_ms:.2f}", f"{timing.p99_ms:.2f}"] for timing in timings]
        print(aligned([["stage", "median ms", "p99 ms"], *rows]))
        verdict = (
            "keeps up" if share <= ROOM else "does NOT keep up; close other programs or use a faster one"
        )
        print(f"\nA slow step takes {share:.1%} of its {1000 * STEP_S:.0f} ms: this computer {verdict}.")
    raise typer.Exit(int(share > ROOM))
