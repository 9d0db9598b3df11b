"""The time of `auto`'s fit alone, without the start of Python or the saving of the model.

    python benchmarks/fit.py [--minutes 8] [--runs 5] [--against DIR]

The recording is of the simulated patient, at 32 + 2 channels and 1 kHz. The first fit in a process also
imports its libraries and loads the kernels. One round goes first and is not counted.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from checkouts import Checkout, add_against, record

FITS = """
import sys, timeit
from rtbci import api
recording = api.read(sys.argv[1])
print(*timeit.repeat(lambda: api.train(recording), "import gc; gc.enable()", number=1, repeat=2))
"""


def seconds(checkout: Checkout, recording: Path) -> list[float]:
    command = [sys.executable, "-c", FITS, recording]
    printed = subprocess.check_output(command, cwd=checkout.root, env=os.environ | checkout.environment)
    return list(map(float, printed.split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=int, default=8)
    parser.add_argument("--runs", type=int, default=5)
    add_against(parser)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        record(recording := Path(scratch, "patient.edf"), minutes=given.minutes)
        rounds = [[seconds(own, recording) for own in given.checkouts] for _ in range(1 + given.runs)]
    print("| Median | The first fit | The next |\n|---|---|---|")
    for checkout, (first, second) in zip(given.checkouts, np.median(rounds[1:], axis=0), strict=True):
        print(f"| {checkout.name} | {first:.2f} s | {second:.2f} s |")


if __name__ == "__main__":
    main()
