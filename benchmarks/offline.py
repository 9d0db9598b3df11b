"""What `rtbci train` and `rtbci decode` cost as recordings grow: time, and peak memory.

    python benchmarks/offline.py [--minutes 8 80]

Each recording is of the simulated patient, at 32 + 2 channels and 1 kHz, saved as EDF+. Needs Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def record(path: Path, minutes: int) -> None:
    from rtbci_calibration.protocol import load_protocol
    from rtbci_drivers.files.export_edf import as_edf
    from rtbci_drivers.simulated.patient import simulate_recording

    wrist = load_protocol("wrist")
    trials = round(60 * minutes / (len(wrist.movements) * (wrist.move_s + wrist.rest_s)))
    cues = wrist.model_copy(update={"trials": trials}).schedule(0)
    path.write_bytes(as_edf(simulate_recording(cues), 16).content)


def cost(*words: object) -> str:
    began = time.monotonic()
    child = subprocess.Popen([sys.executable, "-m", "rtbci", *map(str, words)], stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"rtbci {words[0]} failed.")
    return f"{time.monotonic() - began:.0f} s, {used.ru_maxrss * 1024 / 1e6:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=int, nargs="+", default=[8, 80])
    rows = ["| Minutes of signal | `train` | `decode` |", "|---|---|---|"]
    for minutes in parser.parse_args().minutes:
        with tempfile.TemporaryDirectory() as scratch:
            recording, model = Path(scratch, "patient.edf"), Path(scratch, "patient.rtbci")
            with ProcessPoolExecutor(1) as elsewhere:  # a child's peak memory starts from its parent's
                elsewhere.submit(record, recording, minutes).result()
            train = cost("train", recording, "--out", model)
            rows.append(f"| {minutes} | {train} | {cost('decode', model, recording)} |")
    print("\n".join(rows))


if __name__ == "__main__":
    main()
