"""Planting an answer in made-up data, and comparing what a fit found with it."""

from dataclasses import replace

import numpy as np

from rtbci.decoders.decoder import build_decoder
from rtbci.decoders.settings import TrainSettings
from rtbci.features.stage import apply
from rtbci.features.training_set import Task, TrainingSet
from rtbci.stream.signals import REST, StreamInfo

T = np.arange(128) / 128
"""The times of an EEG window."""


def likeness(found, planted):
    """For each planted column, the best cosine with a found one."""
    found, planted = (m / np.linalg.norm(m, axis=0) for m in (found, planted))
    return np.abs(found.T @ planted).max(axis=0)


def task_of(channels, classes=(REST, "go"), kind="eeg", rate_hz=128):
    return Task({kind: StreamInfo(kind, rate_hz, tuple(channels))}, classes)


def in_turn(n_classes, trials=4, windows=10):
    """Each window's class and trial, with `trials` of each class."""
    trial = np.repeat(np.arange(n_classes * trials), windows)
    return trial % n_classes, trial


def shuffled(examples, seed=0):
    """With the labels shuffled among the trials, which must be numbered from 0."""
    labels = examples.y[np.unique(examples.trial, return_index=True)[1]]
    return replace(examples, y=np.random.default_rng(seed).permutation(labels)[examples.trial])


def white(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def mixed(y, n_channels, source, seed=0):
    """EEG of white sources, of which one is suppressed in class 1, and the mixing (n_channels, n_sources)."""
    mixing = np.eye(n_channels) + 0.6 * white((n_channels, n_channels), 99) / np.sqrt(n_channels)
    sources = white((len(y), n_channels, len(T)), seed)
    sources[y == 1, source] *= 0.4
    return np.float32(mixing @ sources), mixing


def chain_of(decoder, task, x, y, trial, **settings):
    """All stages of the named decoder, fitted to the windows `x` of the task's one modality."""
    built, (kind,) = build_decoder(decoder, task, TrainSettings(**settings)), task.streams
    return *built.fixed, *built.fit(TrainingSet(apply(built.fixed, {kind: np.float32(x)}), y, trial))


def share_right(chain, x, y):
    return np.mean(apply(chain, x).argmax(axis=1) == y)


def belief(chain, x, y):
    """The mean probability of the true class. Unlike accuracy, it is steady where the fit is a toss-up."""
    return np.mean(apply(chain, x)[np.arange(len(y)), y])
