"""Where the simulated patient's electrodes and sources lie. The affected arm is the right one."""

from dataclasses import dataclass

import numpy as np

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.stream.channels import canonical, position
from rtbci.stream.signals import StreamInfo
from rtbci_drivers.simulated.settings import PatientSettings

# A cap of n electrodes has the first n.
_CAP = """
C3 Cz C4 Oz O1 O2 Fp1 Fp2 FC5 FC1 CP5 CP1 FC2 FC6 CP2 CP6 F3 Fz F4 P3 Pz P4 F7 F8 T7 T8 P7 P8 AF3 AF4 PO3 PO4
FC3 FCz FC4 CP3 CPz CP4 C1 C2 C5 C6 F1 F2 F5 F6 P1 P2 P5 P6 AF7 AFz AF8 PO7 POz PO8 FT7 FT8 TP7 TP8 Fpz Iz
TP9 TP10
""".split()  # noqa: SIM905
_CAP += [f"{row}{n}h" for row in ("FCC", "CCP", "FFC", "CPP", "AFF", "PPO") for n in range(1, 7)]
_CAP += [f"{row}{n}h" for row in ("C", "FC", "CP", "F", "P") for n in range(1, 7)][:28]
_MUSCLES = ["flexor", "extensor", *(f"{m}{n}" for n in range(2, 9) for m in ("flexor", "extensor"))]

# The patches of cortex that have a mu and a beta rhythm, by the electrode above each.
PATCHES = ("C3", "FC3", "CP3", "Cz", "C4")
N_BACKGROUND = 40


@dataclass(frozen=True)
class Anatomy:
    """Each array's last axis runs over the EEG electrodes, but for those that name the muscles."""

    streams: tuple[StreamInfo, ...]
    patches: Array
    background: Array
    visual: Array
    eyes: Array
    mu_hz: float
    muscle_gain: Array
    mains_uv: Array  # this and the next two: the EEG electrodes, then the muscles
    offset_uv: Array
    loose: Array


def anatomy_of(settings: PatientSettings) -> Anatomy:
    electrodes, muscles = tuple(_CAP[: settings.eeg_channels]), tuple(_MUSCLES[: settings.emg_channels])
    keys = [canonical(name) for name in electrodes + muscles]
    for name in settings.bad_electrodes:
        if canonical(name) not in keys:
            raise UserError(
                f"The simulated patient has no electrode {name!r} to spoil. "
                f"In [sim] bad_electrodes, choose from {', '.join(electrodes + muscles)}."
            )
    loose = np.isin(keys, [canonical(name) for name in settings.bad_electrodes])
    rng = np.random.default_rng(settings.seed)
    cap = _places(electrodes)

    def spread(centres: Array, width: float) -> Array:
        return np.exp(-((centres[:, None] - cap) ** 2).sum(axis=2) / (2 * width**2))

    def of_channels(low: float, high: float) -> Array:
        values = rng.uniform(low, high, len(_CAP) + len(_MUSCLES))
        return np.r_[values[: len(electrodes)], values[len(_CAP) :][: len(muscles)]]

    background = spread(rng.uniform(-1, 1, (N_BACKGROUND, 2)), 0.4)
    streams = (
        StreamInfo("eeg", float(settings.rate_hz), electrodes),
        StreamInfo("emg", float(settings.rate_hz), muscles),
    )
    return Anatomy(
        streams=tuple(stream for stream in streams if stream.channels),
        patches=spread(_places(PATCHES) + rng.normal(0, 0.025, (len(PATCHES), 2)), 0.2),
        background=background / np.linalg.norm(background, axis=0),
        visual=spread(_places(("O1", "Oz", "O2")) + rng.normal(0, 0.025, (3, 2)), 0.3),
        eyes=spread(np.array([[0.0, 1.15]]), 0.38)[0],
        mu_hz=rng.uniform(10, 11.5),
        muscle_gain=of_channels(0.8, 1.2)[len(electrodes) :],
        mains_uv=of_channels(0.5, 3),
        offset_uv=of_channels(-300, 300),
        loose=loose,
    )


def _places(names: tuple[str, ...]) -> Array:
    return np.array([position(name) for name in names], float).reshape(-1, 2)
