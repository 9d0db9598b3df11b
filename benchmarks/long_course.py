"""What reports and exports cost in a long course: time, and peak memory.

    python benchmarks/long_course.py [--longer]

The session is 45 minutes of the simulated patient at 32 + 2 channels and 1 kHz: a real record of 90 s,
repeated. Every visit of every patient is a link to it. `--longer` also exports ten times as much, which needs
8 GB of disk. Needs Linux, and the test requirements.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta
from multiprocessing import get_context
from pathlib import Path

from checkouts import Checkout
from offline import cost

ROOT = Path(__file__).resolve().parents[1]
PIECE_S, N_PIECES = 90, 30


def repeat(source: Path, target: Path, times: int, signals_only: bool = False) -> None:
    from rtbci.stream.signals import Chunk, StreamInfo
    from rtbci.stream.xdf import XdfReader, XdfWriter

    reader = XdfReader(source)
    items = [item for item in reader if isinstance(item, Chunk) or not signals_only]
    with closing(XdfWriter(target)) as writer:
        ids = {}
        for info in reader.streams.values():
            is_signal = isinstance(info, StreamInfo)
            ids[info.kind if is_signal else info.name] = (
                writer.add_signal(info) if is_signal else writer.add_events(info.name, info.type)
            )
        for shift in range(0, times * PIECE_S, PIECE_S):
            for item in items:
                if isinstance(item, Chunk):
                    writer.write_chunk(ids[item.kind], replace(item, times=item.times + shift))
                elif item.stream == "steps":
                    step = json.loads(item.text)
                    writer.write_event(
                        ids["steps"], item.t + shift, json.dumps(step | {"t": step["t"] + shift})
                    )
                elif not shift or item.stream not in ("session", "settings"):
                    writer.write_event(ids[item.stream], item.t + shift, item.text)


def prepare(scratch: Path, longer: bool) -> float:
    """Returns the seconds that a session's figures take, when it ends."""
    sys.path.insert(0, str(ROOT))
    from rtbci.session import events
    from rtbci.stream.signals import Marker
    from rtbci_calibration.reports.digest import digest
    from rtbci_drivers.simulated.settings import PatientSettings
    from tests.support.console import choices_with, course_of, install_protocol, plant_calibration
    from tests.support.models import simulated_model
    from tests.support.sessions import record_session

    cues = [Marker(1 + 4 * n, 4, ["rest", "flexion", "rest", "extension"][n % 4]) for n in range(22)]
    short = record_session(
        scratch / "short", model := simulated_model(32), cues, [(2, events.Arm())], PatientSettings()
    )
    repeat(short, record := scratch / "session.xdf", N_PIECES)
    if longer:
        repeat(short, scratch / "longer.xdf", 10 * N_PIECES, signals_only=True)
    began, figures = time.monotonic(), digest(record)
    took_s = time.monotonic() - began
    (home := Path(os.environ["RTBCI_HOME"])).mkdir(exist_ok=True)
    install_protocol(home)
    for code, n_visits in [("L1", 60), *((f"P{n}", 18) for n in range(20))]:
        choices = choices_with(patient=code, eeg="lsl:amplifier", emg="lsl:amplifier")
        for days_ago in range(n_visits, 0, -1):
            if n_visits == 60 or days_ago == n_visits:
                plant_calibration(choices, days_ago, model=model)
            day = date.today() - timedelta(days=days_ago)
            (folder := course_of(choices).new_session_folder() / f"{day:%Y%m%d}-100000-a").mkdir()
            (folder / record.name).hardlink_to(record)
            (folder / "session.figures.json").write_text(
                figures.model_copy(update={"day": day}).model_dump_json()
            )
    return took_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--longer", action="store_true")
    longer, here = parser.parse_args().longer, Checkout("", ROOT)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        os.environ["RTBCI_HOME"] = str(scratch / "home")
        with ProcessPoolExecutor(
            1, get_context("spawn")
        ) as elsewhere:  # a child's peak memory starts from ours
            figures_s = elsewhere.submit(prepare, scratch, longer).result()
        works = {
            "Session report": ["report", scratch / "session.xdf", "--out", scratch / "a.html"],
            "BDF export": ["export", scratch / "session.xdf", "--out", scratch / "a.bdf"],
            "Progress report of 60 visits": ["report", "L1", "--out", scratch / "b.html"],
            "Tables of 20 patients × 18 visits": [
                "export",
                *(f"P{n}" for n in range(20)),
                "--out",
                scratch / "tables",
            ],
        }
        if longer:
            works["BDF export, ten times as long"] = [
                "export",
                scratch / "longer.xdf",
                "--out",
                scratch / "b.bdf",
            ]
        print(f"| Work | Cost |\n|---|---|\n| A session's figures, as it ends | {figures_s:.1f} s |")
        for title, words in works.items():
            print(f"| {title} | {cost(here, *words)} |", flush=True)


if __name__ == "__main__":
    main()
