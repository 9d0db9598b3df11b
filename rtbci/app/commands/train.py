from pathlib import Path
from typing import Annotated

import typer

from rtbci.app.options import Config, FileFlags, file_options

_VERDICTS = {"ready": "ready", "cues-only": "usable with cues only", "redo": "redo"}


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
            metavar="NAME", help="auto (default), ntd, rank-one, memd, lmd-mse, classic, riemann or cca."
        ),
    ] = None,
    classifier: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="In place of the decoder's own: logistic, lda, svm, linear-svm, knn, elm, mlp, bayes, "
            "fuzzy, vote or stack.",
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
    from rtbci.app.output.progress import shown_progress
    from rtbci.app.setup import load_setup
    from rtbci.common.errors import UserError
    from rtbci.decoding.model import save_model
    from rtbci_drivers.files.read import read_recordings

    chosen = {"decoder": decoder, "classifier": classifier, "use": use, "false_per_min": false_per_min}
    setup = load_setup(config, files=files, train=chosen)
    if out.is_dir() or out.resolve() in {path.resolve() for path in recordings}:
        raise UserError(
            f"--out {out} is a folder or one of the recordings. Give the model a name of its own."
        )
    loaded = read_recordings(recordings, setup.files)

    from rtbci_calibration import training

    with shown_progress() as progress:
        model = training.train(loaded, setup.train, progress, patient)
    save_model(model, out)
    summary, figures = model.summary, model.summary.figures
    print("Trials: " + ", ".join(f"{name} {count}" for name, count in summary.trials.items()))
    print(
        f"Cross-validated accuracy {figures.accuracy:.3f} "
        f"(95% interval {figures.interval[0]:.2f} to {figures.interval[1]:.2f}), chance {figures.chance:.3f}"
    )
    print(
        f"Detected {figures.detected:.2f}, wrong {figures.wrong:.2f}, "
        f"false starts a minute {figures.false_per_min:.1f}"
    )
    for note in summary.notes:
        print(note)
    print(f"Verdict: {_VERDICTS[summary.verdict]}. {summary.reason}")
    print(f"Wrote {out}")
