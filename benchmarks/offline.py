"""What `rtbci train` and `rtbci decode` cost as recordings grow: time, and peak memory.

    python benchmarks/offline.py [--minutes 8 80] [--against DIR]

Each recording is of the simulated patient, at 32 + 2 channels and 1 kHz, saved as EDF+. A short one goes
first and is not counted, so that the kernels are compiled. Needs Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from checkouts import Checkout, add_against, record


def cost(checkout: Checkout, *words: object) -> str:
    began = time.monotonic()
    child = checkout.start(*words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, used = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"rtbci {words[0]} of {checkout.root} failed.")
    return f"{time.monotonic() - began:.1f} s, {used.ru_maxrss * 1024 / 1e6:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=int, nargs="+", default=[8, 80])
    add_against(parser)
    arguments = parser.parse_args()
    print("| | Minutes of signal | `train` | `decode` |\n|---|---|---|---|")
    for number, minutes in enumerate([2, *arguments.minutes]):
        with tempfile.TemporaryDirectory() as scratch:
            recording, model = Path(scratch, "patient.edf"), Path(scratch, "patient.rtbci")
            record(recording, minutes=minutes)
            for checkout in arguments.checkouts:
                train = cost(checkout, "train", recording, "--out", model)
                decode = cost(checkout, "decode", model, recording)
                if number:
                    print(f"| {checkout.name} | {minutes} | {train} | {decode} |", flush=True)


if __name__ == "__main__":
    main()
