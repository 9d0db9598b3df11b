"""A prescribed lead and prescribed electrodes, in a simulated patient whose muscles are good."""

from dataclasses import replace

import numpy as np
import pytest

from rtbci import api
from rtbci.common.errors import UserError
from rtbci.control.limits import Limits
from rtbci.control.offline import OfflineControl
from rtbci.pipeline.prescription import Prescribed
from rtbci.stream.signals import REST
from rtbci_calibration.reports import evidence
from tests.support.shared import shared
from tests.support.signals import altered, decoded, recording, scrambled

PATIENT = {"eeg_channels": 16, "rate_hz": 500, "seed": 2}
ERD = {"decoder": "erd", "eeg_channels": "left"}
ONE, TWO = ("flexion",), ("flexion", "extension")


def calibration(labels=ONE, trials=8, **changes):
    return recording(labels, trials, 4.0, **PATIENT | changes)


def later(labels=ONE, trials=4, **changes):
    return recording(labels, trials, 4.0, 3.0, **PATIENT | changes)


@shared
def trained(lead, labels=ONE):
    return api.train(calibration(labels), lead=lead, **ERD)


def flat(source, kind):
    return altered(source, kind, lambda x, t: x.fill(0))


def with_signal_of(other, kind, source):
    samples = other.track(kind).whole().samples
    return altered(source, kind, lambda x, t: (samples[: len(t)], t))


def idle():
    """As long as `later()`."""
    return later((REST,))


def assisted(model, source):
    """Whether the robot moved, for each cue of a movement."""
    steps = list(api.decode(model, source, cued=True))
    cues = [m for m in source.markers if m.label != REST]
    return [any(s["command"] != REST for s in steps if 0 < s["t"] - m.onset <= m.duration) for m in cues]


def triggers(model):
    return {own.trigger for own in model.summary.movements.values()}


class TestTheBrainLeads:
    def test_although_calibration_would_choose_the_muscle(self):
        assert triggers(trained(None)) == {"muscle"} and triggers(trained("brain")) == {"brain"}
        assert trained("brain").summary.verdict != "redo"
        assert "As prescribed, only the brain" in trained("brain").summary.reason
        assert "the brain triggers it, as prescribed" in evidence.takeovers([trained("brain")])[0]

    @pytest.mark.parametrize("labels", [ONE, TWO])
    def test_a_working_agonist_neither_helps_nor_hinders(self, labels):
        model, source = trained("brain", labels), later(labels, 4 // len(labels))
        limp = with_signal_of(idle(), "emg", source)
        assert assisted(model, source) == assisted(model, limp) and any(assisted(model, source))
        assert [step.p for step in decoded(model, source)] == [step.p for step in decoded(model, limp)]

    def test_a_contraction_with_a_resting_brain_adds_no_movement(self):
        resting = replace(idle(), markers=later().markers)
        contracting = with_signal_of(later(), "emg", resting)
        assert all(assisted(trained(None), contracting))
        assert assisted(trained("brain"), contracting) == assisted(trained("brain"), resting) != [True] * 4

    def test_the_guards_see_a_contraction_that_the_brain_calls_rest(self):
        contracting = with_signal_of(later(), "emg", idle())
        steps = [step for step in decoded(trained("brain"), contracting) if step.intent == REST]
        working = [step for step in steps if 2 < (step.t - 3) % 8 < 4 and step.t > 3]
        assert len(working) > 20 and not any(step.is_quiet for step in working)
        assert all(step.muscles.score >= step.free.hysteresis.onsets[0].threshold for step in working)

    @pytest.mark.parametrize(
        ("gain", "said"),
        [
            (lambda t: [5, 5], "spasm"),
            (lambda t: 1.3 * (t[:, None] % 0.2 < 0.08) + 0.05, "bursts"),
            (lambda t: [1, 5], "Opposing|unlike|pulling the other way"),
        ],
        ids=["spasm", "clonus", "co-contraction"],
    )
    def test_the_muscles_still_guard(self, gain, said):
        def spoil(x, t):
            trying, level = (t > 3) & ((t - 3) % 8 < 4), np.median(x, axis=0)
            x[trying] = level + (x[trying] - level) * gain(t[trying])

        model, source = trained("brain"), altered(later(), "emg", spoil)
        assert all(assisted(model, later()))
        steps = list(api.decode(model, source, cued=True))
        assert sum(step["command"] != REST for step in steps) <= 4
        assert any(words in (step["cause"] or "") for step in steps for words in said.split("|"))

    def test_clonus_raises_its_alarm_although_no_muscle_triggers(self):
        def beat(x, t):
            level = np.median(x, axis=0)
            x[:] = level + (x - level) * (1.3 * (t[:, None] % 0.2 < 0.08) + 0.05)

        control, model = OfflineControl(Limits()), trained("brain")
        assert "clonus" in {
            control.step(step).alarm for step in decoded(model, altered(later(), "emg", beat))
        }

    def test_the_guards_do_not_earn_its_verdict(self):
        """They keep the robot from the wrong movement, which this EEG cannot tell from the right one."""
        alone = api.train(calibration(TWO), use="eeg", **ERD).summary
        guarded = trained("brain", TWO).summary
        assert guarded.cued.crossed < alone.cued.crossed - 0.2
        assert guarded.verdict == alone.verdict == "redo"


@pytest.mark.parametrize("lead", ["brain", "both"])
@pytest.mark.parametrize("spoil", [lambda source: flat(source, "eeg"), lambda source: scrambled(source, 0)])
def test_good_muscles_do_not_stand_in_for_a_dead_eeg(lead, spoil, tmp_path):
    api.save_model(api.train(spoil(calibration()), lead=lead, **ERD), tmp_path / "model")
    model = api.load_model(tmp_path / "model")
    assert model.summary.verdict == "redo" and triggers(model) == {lead}
    assert "it was right 100%" not in model.summary.reason and not model.may_command(["emg"])
    assert api.refresh(trained(lead), spoil(later(trials=8))).summary.verdict == "redo"


def test_both_needs_enough_trials_to_rule_out_luck():
    assert api.train(calibration(trials=4), lead="both", **ERD).summary.cause == "eeg-chance"
    assert trained("both").summary.verdict != "redo" and all(assisted(trained("both"), later()))


@pytest.mark.parametrize(
    ("lead", "lost"), [("brain", "eeg"), ("both", "eeg"), ("both", "emg"), ("muscle", "emg")]
)
def test_the_other_modality_does_not_take_over_a_lost_one(lead, lost):
    source = altered(later(), lost, lambda x, t: x[np.searchsorted(t, 10) :].fill(0))
    assert assisted(trained(lead), source) == [True, False, False, False]
    assert "The prescribed trigger needs" in decoded(trained(lead), source)[-1].hold


def test_where_the_muscle_leads_the_eeg_has_no_say():
    model = trained("muscle")
    assert [s.p for s in decoded(model, later())] == [s.p for s in decoded(model, scrambled(later(), 0))]
    assert trained(None).fusions[0].rule == "hybrid" and all(assisted(model, flat(later(), "eeg")))
    paralysed = calibration(weakness=1.0)
    assert api.train(paralysed, **ERD).summary.verdict != "redo"
    assert api.train(paralysed, lead="muscle", **ERD).summary.cause == "no-muscle"


def test_a_refresh_keeps_the_prescription_whatever_it_is_given(tmp_path):
    """The muscle is silent in the calibration, and would take over once it is back."""
    model = api.train(calibration(weakness=1.0), lead="brain", **ERD)
    other = {"lead": "muscle", "decoder": "ntd", "eeg_channels": "right", "classifier": "svm", "use": "emg"}
    for trials in (4, 5):
        api.save_model(api.refresh(model, later(trials=trials), **other), tmp_path / "model")
        model = api.load_model(tmp_path / "model")
        assert model.summary.prescribed == Prescribed("brain", "left", "erd")
        assert triggers(model) == {"brain"} and model.summary.verdict != "redo"
        assert [own.name for own in model.members if "eeg" in own.kinds] == ["erd on EEG"]
        assert model.summary.decoder == "erd" and set(model.montages["eeg"].channels) >= {"C3"}
    assert sum(assisted(model, later(trials=3))) >= 2


def test_a_refresh_fits_a_prescribed_muscle_s_decoder_anew_on_a_changed_day():
    model = api.train(calibration(trials=4, eeg_channels=0), lead="muscle", decoder="classic")
    louder = altered(later(trials=1, eeg_channels=0), "emg", lambda x, t: (3 * x, t))
    today = api.refresh(model, louder)
    assert [own.name for own in today.members] == ["classic on sEMG"] and today.summary.decoder == "classic"
    assert today.members[0].stages is not model.members[0].stages and today.summary.verdict != "redo"


@pytest.mark.parametrize(
    ("decoder", "asked", "used"),
    [
        ("riemann", "left", ("C3", "O1", "Fp1", "FC5", "FC1", "CP5", "CP1")),
        ("erd", "left", ("C3", "FC5", "FC1", "CP5", "CP1")),
        ("erd", ["eeg o1-Ref", "c3", "C3"], ("C3", "O1")),
    ],
)
def test_no_other_electrode_reaches_the_fit_or_the_evidence(decoder, asked, used):
    def evidence_with(source, ruined):
        columns = np.isin(source.track("eeg").info.channels, ruined)

        def ruin(x, t):
            x[:, columns] += 40 * np.sin(2 * np.pi * 11 * t[:, None]) * (t[:, None] % 8 < 4)

        source = altered(source, "eeg", ruin)
        model = api.train(source, decoder=decoder, eeg_channels=asked, use="eeg")
        assert model.montages["eeg"].channels == used
        return [step.p for step in decoded(model, source)]

    source = calibration(trials=3)
    others = [name for name in source.track("eeg").info.channels if name not in used]
    assert evidence_with(source, others) == evidence_with(source, []) != evidence_with(source, ["C3"])


@pytest.mark.parametrize(
    ("patient", "options", "message"),
    [
        ({"eeg_channels": 0}, {"lead": "brain"}, 'lead = "brain" needs the EEG, and .* has none'),
        ({"emg_channels": 0}, {"lead": "both"}, 'lead = "both" needs the sEMG, and .* has none'),
        ({}, {"lead": "brain", "use": "emg"}, 'use = "emg" leaves that out'),
        ({}, {"lead": "muscle", "use": "eeg"}, 'use = "eeg" leaves that out'),
        ({}, {"decoder": "erd", "use": "emg"}, 'decoder = "erd" needs the EEG'),
        ({"eeg_channels": 0}, {"eeg_channels": "left"}, "eeg_channels needs the EEG"),
        ({}, {"eeg_channels": ["C3", "C33"]}, "names C33, and the EEG has only C3, Cz"),
        ({"eeg_channels": 2}, {"eeg_channels": "right"}, "over the right hemisphere"),
        ({}, {"eeg_channels": "C3"}, "a list of electrodes"),
        ({}, {"eeg_channels": []}, "a list of electrodes"),
        ({}, {"decoder": "erd", "classifier": "svm"}, "takes no classifier"),
    ],
)
def test_a_prescription_that_cannot_be_served_is_refused(patient, options, message):
    with pytest.raises(UserError, match=message):
        api.train(calibration(trials=3, **patient), **options)


def test_a_muscle_lead_with_no_usable_semg_is_refused_and_not_left_to_the_brain():
    with pytest.raises(UserError, match="no lead of it is usable"):
        api.train(flat(calibration(trials=3), "emg"), lead="muscle")
