"""A refresh asks for the trials that the course's model needs, and the screens say how long they take."""

import contextlib
from collections import Counter
from dataclasses import replace

import pytest

from rtbci.app.setup import Setup
from rtbci.pipeline.model import load_model
from rtbci_calibration.protocols.protocol import GET_READY_S
from rtbci_calibration.wizard.view import view
from tests.support.console import CHOICES, install_protocol, plant_calibration, quick_setup
from tests.support.driven import DrivenWizard
from tests.support.models import imagery_model, simulated_model


@pytest.mark.parametrize(("evidence", "n_trials"), [("muscle", 1), ("both", 4), ("brain", 4)])
def test_a_movement_that_needs_the_eeg_is_asked_for_four_times(private_home, evidence, n_trials):
    install_protocol(private_home, move_s=4, rest_s=4)
    movements = load_model(simulated_model()).summary.movements
    plant_calibration(movements=movements | {"extension": replace(movements["extension"], trigger=evidence)})
    with contextlib.closing(DrivenWizard(Setup(**quick_setup()))) as wizard:
        wizard.begin(CHOICES)
        wizard.run_until(lambda: all(own["flowing"] for own in view(wizard)["signal"]["modalities"].values()))
        promised_s = view(wizard)["refresh_s"]
        wizard.refresh()
        plan = wizard.current.calibration.journal.plan
        assert Counter(trial.label for trial in plan) == {"flexion": 1, "extension": n_trials}
        assert promised_s == GET_READY_S + view(wizard)["recording"]["left_s"]


def test_an_older_model_needs_the_eeg_if_it_has_nothing_else(private_home):
    install_protocol(private_home)
    assert plant_calibration(model=imagery_model(), movements={}).needing_eeg() == ["flexion"]
    assert plant_calibration(movements={}).needing_eeg() == []
