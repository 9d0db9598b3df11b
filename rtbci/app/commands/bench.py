from pathlib import Path
from typing import Annotated

import typer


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
    from rtbci.decoding.model import load_model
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
