from pathlib import Path
from typing import Annotated

import typer

from rtbci.app.options import Config, FileFlags, file_options
from rtbci.common.errors import UserError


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
            help="auto (default), ntd, rank-one, memd, lmd-mse, classic, classic-adaptive, riemann or cca.",
        ),
    ] = None,
    classifier: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="In place of the decoder's own: logistic, lda, svm, linear-svm, knn, elm, mlp, bayes, "
            "fuzzy, vote, stack or boosting.",
        ),
    ] = None,
    use: Annotated[
        str | None, typer.Option(metavar="eeg|emg|both", help="Default: all that is there.")
    ] = None,
    false_per_min: Annotated[
        float | None,
        typer.Option(metavar="N", help="False starts allowed in a minute of rest. Default: 0.5."),
    ] = None,
    patient: Annotated[
        str | None, typer.Option(metavar="CODE", help="A patient code to store in the model.")
    ] = None,
    config: Config = None,
) -> None:
    """Fit a model to one person's recordings, and say how well it does on trials it has not seen."""
    from rtbci.app.output.comparing import describe_model
    from rtbci.app.output.progress import shown_progress
    from rtbci.app.setup import load_setup
    from rtbci.decoding.model import save_model
    from rtbci_drivers.files.read import read_recordings

    chosen = {"decoder": decoder, "classifier": classifier, "use": use, "false_per_min": false_per_min}
    setup = load_setup(config, files=files, train=chosen)
    _refuse_to_overwrite(out, recordings, "one of the recordings")
    loaded = read_recordings(recordings, setup.files)

    from rtbci_calibration import training

    with shown_progress() as progress:
        model = training.train(loaded, setup.train, progress, patient)
    save_model(model, out)
    print(describe_model(model.summary))
    print(f"Wrote {out}")


@file_options
def refresh(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="The model of an earlier visit.")],
    recordings: Annotated[
        list[Path], typer.Argument(metavar="REC...", help="15 to 30 s of today, with a trial of each class.")
    ],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The new model file to write.")],
    files: FileFlags,
    config: Config = None,
) -> None:
    """Fit an earlier model to today from a short recording, and say what changed."""
    from rtbci.app.output.comparing import describe_model
    from rtbci.app.output.progress import shown_progress
    from rtbci.app.setup import load_setup
    from rtbci.decoding.model import load_model, save_model
    from rtbci_drivers.files.read import read_recordings

    setup = load_setup(config, files=files)
    _refuse_to_overwrite(out, [model, *recordings], "the earlier model, or one of the recordings")
    earlier, loaded = load_model(model), read_recordings(recordings, setup.files)

    from rtbci_calibration.refresh import refresh as refreshed

    with shown_progress() as progress:
        today = refreshed(earlier, loaded, setup.train, progress)
    save_model(today, out)
    print(describe_model(today.summary))
    print(f"Wrote {out}")


def _refuse_to_overwrite(out: Path, inputs: list[Path], what: str) -> None:
    if out.is_dir() or any(out.exists() and path.exists() and out.samefile(path) for path in inputs):
        raise UserError(f"--out {out} is a folder or {what}. Give the model a name of its own.")
