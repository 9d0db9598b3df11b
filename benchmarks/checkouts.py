"""Running the `rtbci` of this checkout, or that of another, such as a release, in the same environment."""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Checkout:
    name: str
    root: Path

    @property
    def environment(self) -> dict[str, str]:
        folders = (str(self.root / folder) for folder in (".", "drivers", "calibration"))
        return {"PYTHONPATH": os.pathsep.join(folders)}

    def start(self, *words: object, **options: Any) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "rtbci", *map(str, words)]
        return subprocess.Popen(command, cwd=self.root, env=os.environ | self.environment, **options)

    def run(self, *words: object) -> bytes:
        child = self.start(*words, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        printed, said = child.communicate()
        if child.returncode:
            sys.exit(f"rtbci {words[0]} of {self.root} failed: {said.decode()[-500:]}")
        return printed


def add_against(parser: argparse.ArgumentParser) -> None:
    """The parsed `checkouts` are this one, and then those that were named."""

    def other(path: str) -> Checkout:
        root = Path(path).resolve()
        if not (root / "rtbci" / "__main__.py").is_file():
            raise argparse.ArgumentTypeError(f"{path} is no checkout of rtbci")
        return Checkout(root.name, root)

    here = Checkout("this checkout", Path(__file__).resolve().parents[1])
    words = "also measure the rtbci in this folder, by turns, with models of its own"
    parser.add_argument(
        "--against", dest="checkouts", action="append", default=[here], type=other, metavar="DIR", help=words
    )


def record(path: Path, protocol: str = "wrist", minutes: float | None = None, **patient: Any) -> None:
    """Save a calibration of the simulated patient as EDF+.

    Another process makes it, since a child's peak memory starts from its parent's.
    """
    with ProcessPoolExecutor(1, get_context("spawn")) as elsewhere:
        elsewhere.submit(_record, path, protocol, minutes, patient).result()


def _record(path: Path, name: str, minutes: float | None, patient: dict[str, Any]) -> None:
    from rtbci_calibration.protocols.protocol import load_protocol
    from rtbci_drivers.files.export_edf import write_edf
    from rtbci_drivers.simulated.patient import simulate_recording
    from rtbci_drivers.simulated.settings import PatientSettings

    # A release would take the labels `rest:NAME` for classes, and fit another kind of model.
    protocol = load_protocol(name).model_copy(update={"ignore": (), "catch_trials": 0})
    if minutes:
        trials = round(60 * minutes / (len(protocol.movements) * (protocol.move_s + protocol.rest_s)))
        protocol = protocol.model_copy(update={"trials": trials})
    write_edf(simulate_recording(protocol.schedule(0), PatientSettings(**patient)), path, 16)
