"""The papers' tables on the sets of real recordings, as in docs/results.md.

    python benchmarks/papers.py DATA [--papers Song Ji]

DATA is as for accuracy.py. Each person is scored by `rtbci evaluate --by trial`. A cell is the mean over the
people of their balanced accuracy in percent, with its standard deviation.
"""

import argparse
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtbci import api


class Task(NamedTuple):
    folder: str
    roles: tuple[str, ...] = ("calibration", "test")
    with_rest: bool = False


TASKS = {
    "spliced": Task("spliced"),
    "spliced, weak": Task("spliced", ("weak",)),
    "spliced, weak, with rest": Task("spliced", ("weak",), with_rest=True),
    "grasp, with rest": Task("grasp", with_rest=True),
    "stroke": Task("stroke"),
    "motor2": Task("motor2"),
    "ssvep": Task("ssvep"),
}
HYBRID = ["spliced", "spliced, weak", "spliced, weak, with rest", "grasp, with rest"]

PAPERS: dict[str, list[tuple[list[str], dict[str, Any]]]] = {
    "Song": [
        (HYBRID, {"decoders": ["ntd"], "classifiers": ["knn", "lda", "svm"], "ntd": {"paper": True}}),
        (HYBRID, {"decoders": ["ntd", "auto"]}),
    ],
    "Ji": [
        (["motor2"], {"decoders": ["rank-one", "classic"]}),
        (["ssvep"], {"decoders": ["rank-one", "cca"]}),
    ],
    "Xu": [(["motor2"], {"decoders": ["memd"]})],
    "Xie": [([*HYBRID, "stroke"], {"decoders": ["lmd-mse"]})],
}
"""The tasks, each with the arguments of `api.evaluate`."""


def scores(data: Path, task: Task, arguments: dict[str, Any]) -> dict[str, dict[str, list[float]]]:
    """Each person's accuracy, by method and use of the modalities."""
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    rename = {} if task.with_rest else {"rest": ""}
    for person in sorted((data / task.folder).glob("s[0-9]*")):
        files = [path for role in task.roles for path in sorted(person.glob(f"{role}-*.edf"))]
        for row in api.evaluate([api.read(path, rename=rename) for path in files], by="trial", **arguments):
            found[f"{row['decoder']}, {row['classifier']}"][row["use"]].append(100 * row["accuracy"])
    return found


def cell(values: list[float]) -> str:
    spread = f" ± {np.std(values, ddof=1):.0f}" if len(values) > 1 else ""
    return f"{np.mean(values):.1f}{spread}" if values else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--papers", nargs="+", choices=PAPERS, default=list(PAPERS))
    given = parser.parse_args()
    print("| Paper | Set | Method | EEG | sEMG | Both |\n|---|---|---|---|---|---|")
    for paper in given.papers:
        for names, arguments in PAPERS[paper]:
            for name in names:
                for method, uses in scores(given.data, TASKS[name], arguments).items():
                    cells = " | ".join(cell(uses[use]) for use in ("eeg", "emg", "both"))
                    print(f"| {paper} | {name} | {method} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
