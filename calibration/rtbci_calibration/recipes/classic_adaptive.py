"""`classic-adaptive`: `classic`, on each window's newest quasi-stationary segment instead of fixed ones."""

from rtbci_calibration.recipes import classic
from rtbci_calibration.recipes.recipe import Recipe, Task
from rtbci_calibration.settings import TrainSettings


def recipe(task: Task, settings: TrainSettings) -> Recipe:
    return classic.recipe(task, settings, adaptive=True)
