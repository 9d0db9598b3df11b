from pathlib import Path
from typing import Annotated

import typer


def replay(
    session: Annotated[Path, typer.Argument(help="A session's .xdf file, or its folder.")],
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="Try this model instead.")] = None,
) -> None:
    """Run a recorded session again, and print its steps as JSON lines. Moves no robot."""
    import json
    import sys

    from rtbci.common.errors import UserError
    from rtbci.decoding.model import load_model
    from rtbci.session import log
    from rtbci.session.replay import replay as replayed

    reader, header = log.open_record(session)
    total = exact = same_command = same_intent = 0
    for step, recorded in replayed(session, load_model(model or reader.path.with_name(log.MODEL_FILE))):
        total += 1
        if step:
            print(json.dumps(step))
        if step and recorded:
            exact += recorded.items() <= step.items()  # an older record has fewer fields
            same_command += step["command"] == recorded["command"]
            same_intent += step["intent"] == recorded["intent"]
    agreement = (
        f"Of {total} steps, {same_command} have the recorded command and {same_intent} the recorded intent."
    )
    if not model and exact < total and header["version"] < log.VERSION:
        print(
            f"{agreement} The record is of an earlier rtbci, whose guards and repairs differ.",
            file=sys.stderr,
        )
        return
    if not model and exact < total:
        raise UserError(
            f"{total - exact} steps differ from the record. {agreement} "
            "An exact replay needs the session's model, version of rtbci and kind of processor."
        )
    print(agreement if model else f"All {total} steps match the record exactly.", file=sys.stderr)
