"""What only models of format 1 hold, and how that is fitted into today's model. Nothing fits these parts.

Format 1 had no detectors. A filter smoothed the decoders' evidence, and thresholds on its probabilities
started and ended a movement, with or without a cue.
"""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Annotated, Any

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoders.lmd_mse import ProductFunctions
from rtbci.detectors.detection import Criterion, Detection, Hysteresis, Moment, Thresholds
from rtbci.dsp.jit import kernel
from rtbci.features.ranges import SHARE, TIME_CONSTANT_S, WAIT_S, within
from rtbci.features.stage import Windows, stored
from rtbci.pipeline.older_formats import format_1_lmd
from rtbci.stream.signals import STEP_S

Fields = dict[str, Any]

N_BLOCKS = 16
N_MEASURES = 4

_RESTING_LOG_ODDS = -3.0
_LASTING_S = 3.0


@stored("envelope")
class Envelope:
    """Logarithms of four measures in 16 blocks of the window, times `spans` (16, n_spans).

    They are the power of the sEMG and of its first and second differences, and mean(sqrt|x|)^4,
    which a few spikes barely raise.
    A mean of logarithms forgets a contraction quickly, and hardly notices a heartbeat or a twitch.
    """

    spans: Array

    def __call__(self, windows: Windows) -> Array:
        x = np.ascontiguousarray(windows["emg"], np.float32)
        power = _block_power(x.reshape(-1, x.shape[-1]))
        return (np.log(power + 1e-6) @ self.spans).reshape(len(x), -1)


@kernel
def _block_power(rows: Array) -> Array:
    n_times = rows.shape[1]
    out = np.zeros((len(rows), N_MEASURES, N_BLOCKS))
    for r in range(len(rows)):
        x = rows[r]
        for block in range(N_BLOCKS):
            first, stop = max(2, block * n_times // N_BLOCKS), (block + 1) * n_times // N_BLOCKS
            level = slope = bend = bulk = 0.0
            for i in range(first, stop):
                bulk += np.sqrt(abs(x[i]))
                level += np.float64(x[i]) ** 2
                slope += np.float64(x[i] - x[i - 1]) ** 2
                bend += np.float64(x[i] - 2 * x[i - 1] + x[i - 2]) ** 2
            n = max(1, stop - first)
            out[r, 0, block], out[r, 1, block], out[r, 2, block] = level / n, slope / n, bend / n
            out[r, 3, block] = (bulk / n) ** 4
    return out


@stored("markov")
class Markov:
    """A hidden Markov model over the classes.

    `switch` is the chance that the class is drawn anew at a step, so 1 means no memory. The belief is
    raised to `sharpness` to calibrate the probabilities. A movement's evidence loses the share `fading`
    of the margin it has had over the last seconds, which discounts drift and what lingers after an
    attempt, and can only favour rest.
    """

    switch: Annotated[float, SHARE] = 1.0
    sharpness: Annotated[float, within(0.01, 100)] = 1.0
    fading: Annotated[float, SHARE] = 0.0

    def __call__(self, evidence: Array, memory: Array) -> Array:
        """Log-evidence (n_steps, n_classes) to probabilities. Updates `memory`, from `at_rest`, in place."""
        return _follow_belief(evidence, self.switch, self.sharpness, self.fading, memory)

    @staticmethod
    def at_rest(n_classes: int) -> Array:
        """The belief, and each class's lasting margin over rest, which is class 0."""
        return np.array([np.eye(n_classes)[0], np.zeros(n_classes)])


@stored("rhythms")
class Rhythms:
    """Any attempt weakens the rhythms far more than one attempt differs from another, so a single
    belief over all classes would take a chance difference at rest for an attempt. This asks twice.

    Whether: the movements' mean margin over rest, averaged over `whether_s`, less the share `fading` of
    what it has been over `lasting_s`, which can only favour rest. `slope` and `offset` make it log-odds.
    Which: each movement's margin over that mean, averaged over `which_s`, less the share `fading` of its
    drift over `drift_s`, times `contrast`. With `fading` below 1, steady evidence keeps its sign.
    """

    slope: float
    offset: float
    contrast: float
    fading: float = 0.75
    whether_s: Annotated[float, TIME_CONSTANT_S] = 0.5
    lasting_s: Annotated[float, TIME_CONSTANT_S] = 2.0
    which_s: Annotated[float, TIME_CONSTANT_S] = 0.75
    drift_s: Annotated[float, TIME_CONSTANT_S] = 15.0

    def __call__(self, evidence: Array, memory: Array) -> Array:
        """Log-evidence (n_steps, n_classes) to probabilities. Updates `memory`, from `at_rest`, in place."""
        gains = float(self.slope), float(self.offset), float(self.contrast), float(self.fading)
        rates = STEP_S / np.array([[self.whether_s, self.which_s], [self.lasting_s, self.drift_s]])
        return _follow(evidence, *gains, rates, memory)

    @staticmethod
    def at_rest(n_classes: int) -> Array:
        """The quick and the slow averages. Column 0 is for whether, and the others for which."""
        memory = np.zeros((2, n_classes))
        memory[0, 0] = _RESTING_LOG_ODDS
        return memory


@kernel
def _follow(
    evidence: Array, slope: float, offset: float, contrast: float, fading: float, rates: Array, memory: Array
) -> Array:
    n_steps, n_classes = evidence.shape
    p, quick, slow = np.empty((n_steps, n_classes)), memory[0], memory[1]
    for i in range(n_steps):
        mean = evidence[i, 1:].mean()
        margin = slope * (mean - evidence[i, 0])
        quick[0] += (margin + offset - quick[0]) * rates[0, 0]
        slow[0] += (margin - slow[0]) * rates[1, 0]
        for c in range(1, n_classes):
            quick[c] += (evidence[i, c] - mean - quick[c]) * rates[0, 1]
            slow[c] += (evidence[i, c] - mean - slow[c]) * rates[1, 1]
            p[i, c] = contrast * (quick[c] - fading * slow[c])
        top, total = p[i, 1:].max(), 0.0
        for c in range(1, n_classes):
            p[i, c] = np.exp(p[i, c] - top)
            total += p[i, c]
        p[i, 0] = 1 / (1 + np.exp(quick[0] - fading * max(0.0, slow[0])))
        for c in range(1, n_classes):
            p[i, c] *= (1 - p[i, 0]) / total
    return p


@kernel
def _follow_belief(evidence: Array, switch: float, sharpness: float, fading: float, memory: Array) -> Array:
    n_steps, n_classes = evidence.shape
    p, belief, lasting = np.empty((n_steps, n_classes)), memory[0], memory[1]
    for i in range(n_steps):
        for c in range(n_classes):
            margin = evidence[i, c] - evidence[i, 0]
            lasting[c] += (margin - lasting[c]) * STEP_S / _LASTING_S
            p[i, c] = margin - fading * max(0.0, lasting[c])
        top, total, sharp_total = p[i].max(), 0.0, 0.0
        for c in range(n_classes):
            belief[c] = ((1 - switch) * belief[c] + switch / n_classes) * np.exp(p[i, c] - top)
            total += belief[c]
        for c in range(n_classes):
            belief[c] /= total
            p[i, c] = belief[c] ** sharpness
            sharp_total += p[i, c]
        for c in range(n_classes):
            p[i, c] /= sharp_total
    return p


@stored("filtered-probabilities")
class ProbabilityDetector:
    """The filter as a detector, whose scores are the log-odds of its probabilities.

    A movement also starts once its probability has been at least `slow_start` for `slow_start_s`.
    """

    filter: Markov | Rhythms
    slow_start: Annotated[float, within(0.001, 1)]
    slow_start_s: Annotated[float, WAIT_S]

    def at_start(self, n_classes: int) -> tuple[Array]:
        return (self.filter.at_rest(n_classes),)

    def step(self, state: tuple[Array], evidence: Array, moment: Moment) -> tuple[tuple[Array], Detection]:
        memory = self.filter.at_rest(len(evidence)) if moment.resumed else state[0].copy()
        p = self.filter(evidence[None], memory)[0].tolist()
        scores = [math.inf, *map(_log_odds, p[1:])]  # so that only an intent of rest shows rest
        return (memory,), Detection(p, scores, cued=None)

    def hysteresis(self, thresholds: Thresholds) -> Hysteresis:
        in_log_odds = replace(thresholds, start=_log_odds(thresholds.start), stop=_log_odds(thresholds.stop))
        quick = Hysteresis.of(in_log_odds, sensitivity_span=3.0)
        return replace(
            quick, onsets=(*quick.onsets, Criterion(_log_odds(self.slow_start), self.slow_start_s))
        )

    def is_whole(self) -> bool:
        return True


def _log_odds(p: float) -> float:
    return math.log(p / (1 - p)) if 0 < p < 1 else math.copysign(math.inf, p - 0.5)


@stored("product-functions-of-format-1")
class FormerProductFunctions(ProductFunctions):
    """With the rounding of the kernel that such models were fitted with."""

    def _decompose(self, rows: Array) -> Array:
        return format_1_lmd.product_functions(rows, self.candidates, self.iterations)


@stored("thresholds-of-format-1")
class _ThresholdsWithSlowStart(Thresholds):
    """Only a step in the upgrade: a fusion takes these apart."""

    slow_start: float = 1.0
    slow_start_s: float = 3600.0

    def plain(self) -> Thresholds:
        return Thresholds(**{field.name: getattr(self, field.name) for field in fields(Thresholds)})


def _fusion(old: Fields) -> tuple[str, Fields]:
    markov = {name: old[name] for name in ("switch", "sharpness", "fading") if name in old}
    new = {name: value for name, value in old.items() if name not in (*markov, "rhythms")}
    thresholds, cued = old["thresholds"], old.get("cued")
    if old.get("rule", "format-1") == "format-1":
        follower = old.get("rhythms") or Markov(**markov)
        detector = ProbabilityDetector(follower, thresholds.slow_start, thresholds.slow_start_s)
        new |= {"rule": "brain", "brain": detector}
    return "fusion", new | {"thresholds": thresholds.plain(), "cued": cued and cued.plain()}


def _product_functions(old: Fields) -> tuple[str, Fields]:
    tag = "product-functions-of-format-1" if old.get("format_1", True) else "product-functions"
    return tag, {name: value for name, value in old.items() if name != "format_1"}


UPGRADES: dict[str, Callable[[Fields], tuple[str, Fields]]] = {
    "thresholds": lambda old: ("thresholds-of-format-1", old),
    "fusion": _fusion,
    "product-functions": _product_functions,
}
