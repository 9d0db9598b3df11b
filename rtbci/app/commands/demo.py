from typing import Annotated

import typer


def demo(
    seconds: Annotated[int, typer.Option(min=1, max=3600, help="Length of the live session.")] = 60,
    headless: Annotated[bool, typer.Option("--headless", help="Do not open the console.")] = False,
) -> None:
    """Calibrate on a simulated patient, then run a live session with a simulated arm. Needs no hardware."""
    from rtbci.app.demonstration import run_demo

    run_demo(seconds, headless)
