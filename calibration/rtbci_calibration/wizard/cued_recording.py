"""The cued recording: it gives the cues, judges each trial and keeps the good ones. It is told the time."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress

from rtbci.common.errors import UserError
from rtbci.pipeline.monitor import Check
from rtbci.stream.loss import BRIDGED_SHARE, longest_bridge, lost_before
from rtbci.stream.signals import KIND_NAMES, REST, STEP_S, Chunk, Kind, Marker
from rtbci.stream.xdf import XdfWriter
from rtbci_calibration.patients.calibration import Calibration, Kept
from rtbci_calibration.protocols.protocol import Trial
from rtbci_calibration.wizard import cues

SILENCE_S = 2.0
MOST_SPOILED_IN_A_ROW = 3
_SPOILED_SHARE = 0.25  # of a trial's steps, and of the EEG electrodes at one step
_GIVEN_UP = "The trial under way was not kept, and will come again."
_PASSIVE_GIVEN_UP = "The passive movement was not kept."
_COMES_AGAIN = "That trial comes again already. Redo once more to take out the finished one before it, too."


class CuedRecording:
    """It is paused while `cue` is None, and `notice` says why, or why a trial is being repeated.

    `announce` hears each cue at the moment that it is stamped, and a rest of no length when cues end.
    """

    def __init__(self, calibration: Calibration, announce: Callable[[Marker], None]) -> None:
        self.calibration = calibration
        self.cue: Marker | None = None
        self.notice: str | None = None
        self.begun = False
        self.repeated = 0
        self.passive: Trial | None = None  # while the robot moves the limb
        self._announce = announce
        self._streams = {stream.kind: stream for stream in calibration.journal.streams}
        self._writer: XdfWriter | None = None
        self._newest: dict[Kind, float] = {}
        self._given: list[Marker] = []  # the cues of the trial under way
        self._gave_up = bool(calibration.journal.kept)  # the trial that was cued last, which so comes again
        self._noisy_steps: Counter[Kind] = Counter()
        self._lost_s: dict[Kind, float] = defaultdict(float)  # infinite after a gap too long to bridge

    @property
    def complete(self) -> bool:
        return self.calibration.upcoming is None

    def start(
        self, t: float, excused: Collection[tuple[Kind, str]] = (), passive_s: float | None = None
    ) -> None:
        """Begin or resume. The `excused` electrodes are known to be bad, and spoil no trial.

        With `passive_s` it records that much rest while the robot moves the limb, and pauses again.
        """
        if self.cue or self.complete:
            return
        self._excused, self._spoiled_in_a_row, self._started = set(excused), 0, t
        self._part, self._newest, self.notice = self.calibration.new_part(), {}, None
        try:
            self._writer = XdfWriter(self._part)
            self._ids = {kind: self._writer.add_signal(stream) for kind, stream in self._streams.items()}
        except OSError as error:
            raise UserError(_cannot_write(error)) from error
        if passive_s:
            self.passive = Trial(label=REST, rest_s=passive_s, passive=True)
            self._give(Marker(t, passive_s, REST))
        else:
            self.begun = True
            self._give(cues.get_ready(t))

    def pause(self, t: float, notice: str | None = None) -> None:
        """Stop the cues. A trial under way is given up, and comes again. The notice says so."""
        if self._writer:
            writer, self._writer = self._writer, None
            if self._given:
                self._gave_up |= not self.passive
                notice = f"{notice or ''} {_PASSIVE_GIVEN_UP if self.passive else _GIVEN_UP}".strip()
            self.cue, self.notice, self._given, self.passive = None, notice, [], None
            self._announce(Marker(t, 0.0, REST))
            with suppress(OSError):  # every kept trial is on the disk already
                writer.close()

    def redo(self, t: float) -> None:
        """Repeat the trial whose cue came last: the one under way, or else the last one kept.

        If that trial was given up, it comes again as it is, and only a second `redo` takes out a kept one.
        """
        if self.passive:
            self.pause(t)
            return
        if self._gave_up and not self._given:
            self._gave_up, self.notice = False, _COMES_AGAIN
            return
        if not self._given:
            kept, plan = self.calibration.journal.kept, self.calibration.journal.plan
            if not kept:
                raise UserError("There is no trial to redo yet.")
            if plan[last := len(kept) - 1].passive:  # the robot never moves again unasked
                self.calibration.update(kept=kept[:last], plan=plan[:last] + plan[last + 1 :])
                self.notice = "The passive movement was taken out. It can be done again in a pause."
                return
            self.calibration.update(kept=kept[:last])
        self._repeat(t, "The last trial will be done again.")

    def hear(self, t: float, chunks: Iterable[Chunk], checks: Iterable[Check]) -> None:
        """Take in all the signal up to now, then move the cues on."""
        if not self._writer:
            return
        try:
            for chunk in chunks:
                self._writer.write_chunk(self._ids[chunk.kind], chunk)
                self._note_breaks(chunk)
            self._noisy_steps.update(check.kind for check in checks if self._is_noisy(check))
            self._advance(t, self._writer)
        except OSError as error:
            self.pause(t, _cannot_write(error))
        except UserError as error:
            self.pause(t, str(error))

    def _advance(self, t: float, writer: XdfWriter) -> None:
        journal, cue = self.calibration.journal, self.cue
        silent = [kind for kind in self._streams if t - self._newest.get(kind, self._started) > SILENCE_S]
        if silent:
            self.pause(t, f"The {KIND_NAMES[silent[0]]} signal stopped. Check the amplifier, then resume.")
        elif cue and cues.is_over(cue, t):
            if self.passive:
                self._end_passive(t, writer, self.passive)
            elif cue.label != REST:
                self._give(cues.following(cue, t, journal.protocol, journal.plan[len(journal.kept)]))
            elif flaw := self._flaw(t):
                self._spoil(t, flaw)
            else:
                kept = (*journal.kept, Kept(part=self._part.name, cues=tuple(self._given)))
                self._spoiled_in_a_row, self.notice, self._given, self._gave_up = 0, None, [], False
                if len(kept) < len(journal.plan):  # the cue first: the disk may be slow
                    self._give(cues.following(cue, t, journal.protocol, journal.plan[len(kept)]))
                writer.sync()
                self.calibration.update(kept=kept)
                if self.complete:
                    self.pause(t)

    def _end_passive(self, t: float, writer: XdfWriter, trial: Trial) -> None:
        """The drive's noise is what it is there to record, so only lost signal spoils it."""
        self._noisy_steps.clear()
        if flaw := self._flaw(t):
            self.pause(t, f"{flaw}.")
            return
        kept, plan = self.calibration.journal.kept, self.calibration.journal.plan
        staying = [i for i in range(len(kept)) if not plan[i].passive]  # it replaces an earlier one
        writer.sync()
        self.calibration.update(
            kept=(*(kept[i] for i in staying), Kept(part=self._part.name, cues=tuple(self._given))),
            plan=(*(plan[i] for i in staying), trial, *plan[len(kept) :]),
        )
        self._given, self._gave_up = [], False
        self.pause(t)

    def _give(self, cue: Marker) -> None:
        if not (cue.label == REST and self.cue and cues.is_movement(self.cue)):  # a trial begins
            self._given, self._noisy_steps, self._lost_s = [], Counter(), defaultdict(float)
        if cue.label != cues.GET_READY:
            self._given.append(cue)
        self.cue = cue
        self._announce(cue if cue.label != cues.GET_READY else Marker(cue.onset, cue.duration, REST))

    def _spoil(self, t: float, flaw: str) -> None:
        self._spoiled_in_a_row, self._gave_up = self._spoiled_in_a_row + 1, True
        if self._spoiled_in_a_row < MOST_SPOILED_IN_A_ROW:
            self._repeat(t, f"{flaw}, so that trial will be done again.")
        else:
            self.pause(t, f"{flaw}, several trials in a row. Check the electrodes, then resume.")

    def _repeat(self, t: float, notice: str) -> None:
        self.repeated += 1
        self.notice = notice
        if self.cue:
            self._give(cues.get_ready(t))

    def _flaw(self, t: float) -> str | None:
        steps = sum(cue.duration for cue in self._given) / STEP_S
        for kind in self._streams:
            broken = self._lost_s[kind] > BRIDGED_SHARE * steps * STEP_S
            if broken or t - self._newest.get(kind, self._started) > SILENCE_S / 2:
                return f"Part of the {KIND_NAMES[kind]} signal was lost"
            if self._noisy_steps[kind] > _SPOILED_SHARE * steps:
                return f"The {KIND_NAMES[kind]} signal was disturbed"
        return None

    def _note_breaks(self, chunk: Chunk) -> None:
        if len(chunk.times):
            rate_hz = self._streams[chunk.kind].rate_hz
            lost = lost_before(
                chunk.times, self._newest.get(chunk.kind, chunk.times[0] - 1 / rate_hz), rate_hz
            )
            self._lost_s[chunk.kind] += (
                lost.sum() / rate_hz if lost.max() <= longest_bridge(rate_hz) else math.inf
            )
            self._newest[chunk.kind] = float(chunk.times[-1])

    def _is_noisy(self, check: Check) -> bool:
        """Any muscle's electrode counts, since no other can stand in for it. Blinks never do."""
        bad = [
            n for n, why in check.problems.items() if why != "blink" and (check.kind, n) not in self._excused
        ]
        return len(bad) > (_SPOILED_SHARE * len(check.window) if check.kind == "eeg" else 0)


def _cannot_write(error: OSError) -> str:
    return f"The recording cannot be written: {error.strerror}. Free some disk space, then resume."
