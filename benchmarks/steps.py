"""The time of a whole step, filters to command, with each decoder, at 32 + 2 channels and 1 kHz.

    python benchmarks/steps.py

Each is trained on the simulated patient and timed as by `rtbci bench`. The last column is the longest that
it took over a pathological window, though signal quality would mostly keep such windows from it.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time

import numpy as np

from rtbci.app.timing import time_model
from rtbci.decoders import decoder_names
from rtbci.decoders.settings import TrainSettings
from rtbci.decoding.model import Model
from rtbci.features.stage import apply
from rtbci_calibration.protocol import load_protocol
from rtbci_calibration.training import train
from rtbci_drivers.simulated.patient import simulate_recording


def pathological(n_channels: int, n_times: int) -> list[np.ndarray]:
    noise = np.random.default_rng(0).normal(size=(n_channels, n_times))
    n = np.broadcast_to(np.arange(n_times), noise.shape)
    shapes = [noise, 1e8 * noise, 1e-30 * noise, 0 * n, 1e3 * (n > n_times / 2), (-1.0) ** n, n == 5, n % 7]
    return [np.float32(shape)[None] for shape in shapes]


def slowest_ms(model: Model) -> float:
    odd = {kind: pathological(len(m.channels), m.rate_hz) for kind, m in model.montages.items()}
    taken = []
    for windows in zip(*odd.values(), strict=True):
        began = time.perf_counter()
        for member in model.members_in_use:
            apply(member.stages, {k: w for k, w in zip(odd, windows, strict=True) if k in member.kinds})
        taken.append(time.perf_counter() - began)
    return 1000 * max(taken)


def main() -> None:
    print("| DecoderName | Median ms | 99th percentile ms | Pathological ms |\n|---|---|---|---|")
    for decoder in decoder_names():
        cues = load_protocol("ssvep" if decoder == "cca" else "wrist").schedule(0)
        model = train([simulate_recording(cues)], TrainSettings(decoder=decoder))
        step = time_model(model, 1000, 120)[-1]
        print(
            f"| `{decoder}` | {step.median_ms:.2f} | {step.p99_ms:.2f} | {slowest_ms(model):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
