"""Protocols: which movements are asked for, how often and for how long."""

import hashlib
import json
import math
import os
import random
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci.common.storage import private_folder
from rtbci.common.text import quoted
from rtbci.common.toml_file import load_settings
from rtbci.control.movements import parts
from rtbci.decoders import decoder_names
from rtbci.stream.signals import CATCH, REST, STEP_S, Marker
from rtbci_calibration.protocols.intervention import Intervention

GET_READY_S = 3.0
LONGEST_S = 3600.0
SHORTEST_REFRESH_S = 15.0
EEG_REFRESH_TRIALS = 4  # of a movement that needs the EEG, whose single trials are too noisy to test it
IGNORED_TRIALS = 2  # of each contraction to ignore
FLICKER_RANGE_HZ = (5.0, 28.0)  # a 60 Hz display can show nothing from 30 Hz up
_SHIPPED = Path(__file__).parent
_FLICKER = re.compile(r"(\d+(?:\.\d+)?)hz", re.IGNORECASE)
_ANY_CASE = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)

Limb = Annotated[Literal["wrist", "finger", "elbow", "knee", "ankle", "hands", "none"], _ANY_CASE]
Motion = Annotated[Literal["bend", "straighten", "pump", "left", "right", "none"], _ANY_CASE]


def flicker_hz(label: str) -> float | None:
    """The rate of the light that a class such as `13Hz` or `left+13Hz` looks at."""
    found = (_FLICKER.fullmatch(part.strip()) for part in label.split("+"))
    return next((float(match[1]) for match in found if match), None)


class Movement(Settings):
    """`label` is the class and the robot's command, `say` the patient's cue, `show` the limb's motion.

    `limb` is the drawing that it moves, if that is not the protocol's.
    """

    label: str
    say: str = Field(min_length=1, max_length=80)
    show: Motion = "none"
    limb: Limb | None = None

    @field_validator("label")
    @classmethod
    def _usable(cls, label: str) -> str:
        label = label.strip()
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.+-]{0,23}", label):
            raise ValueError(
                "a label is up to 24 letters, digits and _ . + - with no spaces, such as flexion"
            )
        if label.lower() == REST:
            raise ValueError("rest follows every movement by itself, so leave it out")
        rate_hz, (low, high) = flicker_hz(label), FLICKER_RANGE_HZ
        if rate_hz is not None and not low <= rate_hz <= high:
            raise ValueError(f"a light must flicker at {low:g} to {high:g} Hz")
        return label


class Ignored(Settings):
    """Something that the patient is asked to do, and that the robot must ignore, such as a fist.

    `show` and `limb` are its picture, as for a movement.
    """

    name: str
    say: str = Field(min_length=1, max_length=80)
    show: Motion = "none"
    limb: Limb | None = None

    @field_validator("name")
    @classmethod
    def _usable(cls, name: str) -> str:
        if not re.fullmatch(r"\w[\w -]{0,23}", name.strip()):
            raise ValueError("a name is up to 24 letters, digits, spaces and _ -, such as fist")
        if f"{REST}:{name.strip()}" == CATCH:
            raise ValueError("that name is kept for the protocol's catch_trials")
        return name.strip()

    @property
    def label(self) -> str:
        return f"{REST}:{self.name}"


class Trial(Settings):
    """One movement and the rest after it, or with the label `rest` an unbroken rest of `rest_s`.

    `effort` is the share of full effort asked for. In a `passive` rest the robot moved the limb.
    """

    label: str
    effort: float | None = None
    rest_s: float | None = None
    passive: bool = False


class Protocol(Intervention):
    """`trials` counts for each movement. With no `effort_percent`, cues ask for no particular effort.

    `rest_s` is the rest after a movement, or the shortest and the longest between which it is drawn.
    Each of `long_rests_s` is an unbroken rest among the trials, from which false starts can be judged.
    A full calibration also asks for what to `ignore`, and has `catch_trials`: cues to stay relaxed.
    """

    version: Literal[1] = 1
    title: str = Field(min_length=1, max_length=60)
    limb: Limb = "none"
    trials: int = Field(10, ge=2, le=200)
    move_s: float = Field(4.0, ge=1.5, le=30)
    rest_s: float | tuple[float, float] = 4.0
    effort_percent: tuple[Annotated[int, Field(ge=5, le=100)], ...] = ()
    long_rests_s: tuple[Annotated[float, Field(ge=5, le=300)], ...] = Field((), max_length=20)
    movements: tuple[Movement, ...] = Field(min_length=1, max_length=24)
    ignore: tuple[Ignored, ...] = Field((), max_length=8)
    catch_trials: int = Field(0, ge=0, le=100)

    @field_validator("rest_s", mode="wrap")
    @classmethod
    def _a_time_or_a_range(cls, given: object, parse: ValidatorFunctionWrapHandler) -> object:
        with suppress(ValidationError):
            shortest, longest = rest_s if isinstance(rest_s := parse(given), tuple) else (rest_s, rest_s)
            if 1.5 <= shortest <= longest <= 60:
                return rest_s
        raise ValueError("give 1.5 to 60 seconds, or the shortest and the longest rest, as in [3, 6]")

    @model_validator(mode="after")
    def _feasible(self) -> Self:
        if self.sham and not self.cue_terms.cues and self.sham.delay_s[-1] + STEP_S > self.move_s:
            raise ValueError("the longest delay_s under [sham] must end within a cue, and so before move_s")
        labels = [movement.label.lower() for movement in self.movements]
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise ValueError(f"two movements have the label {twice[0]}; give each its own")
        if len({own.name.lower() for own in self.ignore}) < len(self.ignore):
            raise ValueError("two contractions to ignore have one name; give each its own")
        if self.duration_s > LONGEST_S:
            raise ValueError(
                f"the protocol would take {self.duration_s / 60:.0f} minutes, and the limit is "
                f"{LONGEST_S / 60:.0f}; ask for fewer or shorter trials"
            )
        return self

    @property
    def duration_s(self) -> float:
        others_s = (IGNORED_TRIALS * len(self.ignore) + self.catch_trials) * self._trial_s
        return GET_READY_S + self.trials * self._round_s + others_s + sum(self.long_rests_s)

    @property
    def _round_s(self) -> float:
        return len(self.movements) * self._trial_s

    @property
    def _trial_s(self) -> float:
        """A movement and a mean rest."""
        return self.move_s + sum(self.rest_range_s) / 2

    @property
    def rest_range_s(self) -> tuple[float, float]:
        return self.rest_s if isinstance(self.rest_s, tuple) else (self.rest_s, self.rest_s)

    @property
    def lights_hz(self) -> list[float]:
        """The rates of the flickering lights that the patient must see; none for most protocols."""
        return sorted({rate for movement in self.movements if (rate := flicker_hz(movement.label))})

    @property
    def labels(self) -> list[str]:
        return [movement.label for movement in self.movements]

    @property
    def cues(self) -> list[str]:
        """All that it says to the patient."""
        return [own.say for own in self.movements] + [own.say for own in self.ignore]

    @property
    def limbs(self) -> list[str]:
        return list(dict.fromkeys([self.limb, *(m.limb for m in self.movements if m.limb)]))

    def motions(self, movement: Movement) -> dict[str, str]:
        """What each drawing does. Unless it says otherwise, `flexion+close` does what its parts do."""
        singles = [m for m in self.movements if m.label in parts(movement.label)]
        shown = singles if singles and movement.show == "none" else [movement]
        return {m.limb or self.limb: m.show for m in shown}

    @property
    def exercise_id(self) -> str:
        """The same for protocols whose models serve each other. Timing and the cues' words may differ.

        It names the folders of patients' courses, so the way in which it is made must never change.
        """
        exercise = json.dumps([self.title, sorted(self.labels)])
        return f"{self.limb}-{hashlib.sha256(exercise.encode()).hexdigest()[:8]}"

    def length_s(self, trial: Trial) -> float:
        return trial.rest_s or self._trial_s

    def order(self, seed: int) -> list[Trial]:
        """Shuffled rounds that hold every movement once, so that fatigue and drift fall on all alike.

        Each movement likewise goes through all the efforts before it repeats one.
        """
        chance = random.Random(seed)
        levels: list[float | None] = [percent / 100 for percent in self.effort_percent] or [None]
        efforts: dict[str, list[float | None]] = {movement.label: [] for movement in self.movements}
        trials = []
        for _ in range(self.trials):
            for label in chance.sample(list(efforts), len(efforts)):
                efforts[label] = efforts[label] or chance.sample(levels, len(levels))
                trials.append(Trial(label=label, effort=efforts[label].pop()))
        return trials

    def plan(self, seed: int) -> list[Trial]:
        """The trials of a full calibration, with what to ignore and the long rests spread among them.

        The catch trials come at random, so that the patient cannot foresee one.
        """
        ignored = [Trial(label=own.label) for own in self.ignore] * IGNORED_TRIALS
        rests = [Trial(label=REST, rest_s=rest_s) for rest_s in self.long_rests_s]
        trials, chance = self.order(seed), random.Random(seed)
        for _ in range(self.catch_trials):
            trials.insert(chance.randint(1, len(trials)), Trial(label=CATCH))
        return _spread(_spread(trials, rests), ignored)

    def refresh_plan(self, seed: int, needing_eeg: Collection[str] = ()) -> list[Trial]:
        """The fewest whole rounds that last `SHORTEST_REFRESH_S`, at the middle effort.

        Rounds of only the movements `needing_eeg` follow, until each of those has `EEG_REFRESH_TRIALS`.
        """
        efforts = sorted(self.effort_percent)
        rounds = math.ceil(SHORTEST_REFRESH_S / self._round_s)
        middle = (efforts[len(efforts) // 2],) if efforts else ()
        longest = {"trials": max(rounds, EEG_REFRESH_TRIALS), "effort_percent": middle}
        trials, n_whole = self.model_copy(update=longest).order(seed), rounds * len(self.movements)
        return trials[:n_whole] + [trial for trial in trials[n_whole:] if trial.label in needing_eeg]

    def refresh_s(self, needing_eeg: Collection[str] = ()) -> float:
        return GET_READY_S + sum(map(self.length_s, self.refresh_plan(0, needing_eeg)))

    def schedule(self, seed: int) -> list[Marker]:
        """Every cue of an undisturbed calibration, in seconds from its start."""
        cues, onset, chance = [], GET_READY_S, random.Random(seed)
        for trial in self.plan(seed):
            cues.append(Marker(onset, trial.rest_s or self.move_s, trial.label, trial.effort))
            if trial.label != REST:
                cues.append(Marker(onset + self.move_s, chance.uniform(*self.rest_range_s), REST))
            onset = cues[-1].onset + cues[-1].duration
        return cues


def _spread(trials: list[Trial], others: list[Trial]) -> list[Trial]:
    trials, apart = list(trials), len(trials) / (len(others) + 1)
    for number, other in reversed(list(enumerate(others, 1))):
        trials.insert(round(number * apart), other)
    return trials


def protocol_files() -> dict[str, Path]:
    """The shipped protocols and the clinic's own by name. The clinic's replaces a shipped namesake."""
    folders = (_SHIPPED, private_folder("protocols"))
    return {
        path.stem: path
        for folder in folders
        for path in sorted(folder.iterdir())
        if path.suffix.lower() == ".toml" and not path.name.startswith(".")
    }


def is_shipped(path: Path) -> bool:
    return path.parent == _SHIPPED


def load_protocol(name_or_path: str | Path) -> Protocol:
    """A protocol by its name, such as `wrist`, or from any TOML file."""
    known = protocol_files()
    path = known.get(str(name_or_path), Path(name_or_path))
    if not os.path.isfile(path):  # noqa: PTH113 - pathlib raises on a name that is too long
        asked, names = quoted(str(name_or_path)), ", ".join(known)
        raise UserError(f"There is no protocol {asked}. Name a TOML file, or one of: {names}.")
    protocol = load_settings(path, Protocol)
    # Checked only here, so that a session's record opens where its decoder is not installed.
    if (decoder := protocol.train and protocol.train.decoder) and decoder not in decoder_names():
        names = ", ".join(decoder_names())
        raise UserError(f"{path}: there is no decoder {quoted(decoder)}. Choose from: {names}.")
    if sham := protocol.sham:
        place = {"allocation": str(path.absolute().parent / Path(sham.allocation).expanduser())}
        return protocol.model_copy(update={"sham": sham.model_copy(update=place)})
    return protocol
