"""A simulated patient with flexor tone, who extends by letting the flexor go."""

import numpy as np
import pytest

from rtbci import api
from tests.support.leads import RATES_HZ, moved_s, recorded, run, schedule, semg
from tests.support.shared import shared

TONE_UV, LET_GO_UV, FLEXION_UV = 80, 20, 300


def flexor(levels, seconds, rate_hz, seed=0):
    return semg(lambda t: np.hstack([levels(t) + 0 * t, 8 + 0 * t]), seconds, rate_hz, seed)


def tone_but(*spans):
    return lambda t: np.select([(t >= a) & (t < b) for a, b, _ in spans], [uv for *_, uv in spans], TONE_UV)


def calibration(rate_hz, efforts=(1,) * 5, seed=1):
    spans, trials, seconds = schedule(efforts)
    levels = tone_but(*((a, b, FLEXION_UV if label == "flexion" else LET_GO_UV) for a, b, label, _ in spans))
    return recorded(flexor(levels, seconds, rate_hz, seed), rate_hz, trials)


@shared
def trained(rate_hz):
    return api.train(calibration(rate_hz))


def commands(model, levels, seconds, rate_hz):
    return run(model, flexor(levels, seconds, rate_hz), rate_hz)


@pytest.mark.parametrize("rate_hz", RATES_HZ[:2])
def test_a_fall_is_an_attempt_also_after_a_refresh(rate_hz):
    for model in trained(rate_hz), api.refresh(trained(rate_hz), calibration(rate_hz, (1,), seed=2)):
        steps = commands(model, tone_but((3, 8, LET_GO_UV), (12, 15, FLEXION_UV)), 18, rate_hz)
        made = [{out.command for d, out in steps if a <= d.t < b} for a, b in [(4.25, 8), (12.5, 15)]]
        assert made == [{"extension"}, {"flexion"}] and model.summary.verdict != "redo"
        assert moved_s(steps, 0, 3) + moved_s(steps, 8.5, 12) + moved_s(steps, 15.5) == 0


@pytest.mark.parametrize("rate_hz", RATES_HZ[:2])
@pytest.mark.parametrize(
    "levels",
    [
        tone_but((3, 60, 0)),
        tone_but((3, 60, 5)),
        tone_but((0, 60, LET_GO_UV)),
        lambda t: LET_GO_UV + (TONE_UV - LET_GO_UV) * np.exp(-t / 30),
    ],
    ids=["flat", "the amplifier's own noise", "no tone today", "tone that fades"],
)
def test_a_dead_lead_and_tone_that_is_gone_move_nothing(rate_hz, levels):
    assert moved_s(commands(trained(rate_hz), levels, 40, rate_hz)) == 0
