"""The wizard in a terminal. With no keyboard it runs from its flags alone, and ends at the verdict."""

import queue
import sys
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from rtbci.app.console.equipment import Clinic
from rtbci.common.errors import UserError
from rtbci.common.text import printable
from rtbci.common.toml_file import checked
from rtbci.control.dose import Dose
from rtbci.stream.clock import now
from rtbci.stream.signals import CATCH, KIND_NAMES, REST
from rtbci_calibration.patients.choices import Choices
from rtbci_calibration.patients.course import courses_of
from rtbci_calibration.patients.patient import Patient
from rtbci_calibration.protocols.protocol import load_protocol, protocol_files
from rtbci_calibration.wizard import passive
from rtbci_calibration.wizard.done_step import DoneStep
from rtbci_calibration.wizard.steps import Wizard
from rtbci_calibration.wizard.verdict_step import VerdictStep
from rtbci_calibration.wizard.view import view

View = dict[str, Any]
_TURN_S = 0.02
_SIGNAL_WAIT_S = 60.0
_SENSITIVITY_STEP = 0.1
_DOSE_WORDS = ("repetitions", "sets", "break_s", "least_effort", "most_effort")
_UNMEASURED = "Commands are being sent. No robot reports its joint, so watch whether the limb moves."
_SESSION_HELP = """Session. ENTER ALONE STOPS THE ROBOT. Type a to arm, d to disarm, q to end.
  dose 10 3 60: repetitions, sets and seconds of break; dose alone: a free session
  limit top_speed 0.5: change a limit; undo: undo the decoder's adaptation"""
_ALARMS = {
    "spasm": "A spasm",
    "clonus": "Rhythmic bursts",
    "co-contraction": "A co-contraction",
    "unknown": "A contraction that is not the exercise",
}


def run_in_terminal(clinic: Clinic, patient: str | None) -> None:
    """Go through the steps, and print the model's path. A verdict of redo raises UserError."""
    with closing(Wizard(clinic)) as wizard:
        terminal = _Terminal(wizard, attended=sys.stdin.isatty())
        try:
            terminal.begin(clinic, patient)
            while wizard.step in ("check", "record"):  # a try-out or a session can end in a refresh
                after_session = wizard.step == "record"
                if not after_session:
                    terminal.check()
                terminal.record(paused=after_session)
                terminal.fit()
                if terminal.attended:
                    terminal.try_out()
                    terminal.session()
        except KeyboardInterrupt:
            raise UserError(
                "Interrupted. Finished trials are kept: the same command resumes today."
            ) from None


class _Terminal:
    def __init__(self, wizard: Wizard, attended: bool) -> None:
        self.attended = attended
        self._wizard = wizard
        self._lines: queue.Queue[str | None] = queue.Queue()
        self._said: dict[str, str | None] = {}
        if attended:
            threading.Thread(target=self._read_keyboard, daemon=True).start()

    def begin(self, clinic: Clinic, code: str | None) -> None:
        if not (code or self.attended):
            raise UserError("Give the patient's code with --patient, as in --patient P017.")
        self._once("store", view(self._wizard)["store_warning"])
        patient = Patient.coded(code or self._ask("Patient code (no names)", ""))
        choices = clinic.suggested_for(patient)
        if self.attended:
            for course in courses_of(patient):
                if last := course.last_visit():
                    _say(
                        printable(f"  {course.title()}{', practice' * course.is_practice}: last visit {last}")
                    )
            choices = clinic.as_remembered(self._confirmed(choices, clinic))
        if load_protocol(choices.exercise).lights_hz:
            raise UserError("A terminal cannot show flickering lights. Run this exercise without --headless.")
        self._wizard.begin(choices)
        shown = view(self._wizard)
        if lost := shown["limits_lost"]:
            _say(f"{lost} It is left as it is, and the gentlest limits apply until you set them.")
        if shown["new_course"]:
            _say("This course has no limits of its own yet, and starts with gentle ones.")
        for name, text in shown["prescribed"].items():
            _say(printable(f"  {name}: {text}"))
        if shown["protocol_changed"]:
            _say("The protocol's file has changed, and this course keeps the protocol that it began with.")
        if choices.simulated:
            _say("This is practice with the simulated patient, and is kept apart from real visits.")

    def check(self) -> None:
        """Ends with a recording made ready: an unfinished one, at a keyboard a refresh, or a new one."""
        _say("Checking the signal." + " Press Enter when the electrodes are good." * self.attended)
        deadline = now() + _SIGNAL_WAIT_S
        while True:
            line, shown = self._turn()
            self._show_signal(shown)
            flowing = all(modality["flowing"] for modality in shown["signal"]["modalities"].values())
            if shown["signal"]["failure"]:
                raise UserError(shown["signal"]["failure"])
            if (line is not None and flowing) if self.attended else (flowing or now() > deadline):
                break
        offer = shown["offer"]
        if left := offer["unfinished"]:
            question = f"Resume the unfinished calibration ({left['kept']} of {left['planned']} trials)? y/n"
            if self._agrees(question, "y"):
                return self._wizard.record(unfinished=True)
        last = f"Last calibrated on {offer['calibrated']}. " if offer["calibrated"] else ""
        self._once("offer", printable(last + (offer["why"] or "")))
        default = "y" if offer["advised"] == "refresh" else "n"
        if (
            offer["may_refresh"]
            and self.attended
            and self._agrees("Refresh it? y, or n for a full one", default)
        ):
            return self._wizard.refresh()
        return self._wizard.record()

    def record(self, paused: bool) -> None:
        wizard = self._wizard
        keys = (
            " Enter pauses and resumes; r redoes the last trial; in a pause, p has the robot move the limb."
        )
        _say("Recording." + keys * self.attended)
        if wizard.step == "record" and not paused:  # a resumed calibration may lack only its fit
            wizard.resume()
        while wizard.step == "record":
            line, shown = self._turn()
            if not (recording := shown.get("recording")):
                continue
            if recording["paused"] and not self.attended:
                raise UserError(f"{recording['notice']} The same command resumes the calibration.")
            self._show_cue(shown)
            self._once("count", f"  ({recording['kept']} of {recording['planned']} trials done)")
            self._once("notice", recording["notice"])
            self._once("paused", "Paused. Enter resumes." if recording["paused"] else None)
            if recording["passive"] == "moving":
                self._obey(line, {}, otherwise=wizard.stop)
            else:
                enter = wizard.resume if recording["paused"] else wizard.pause
                self._obey(line, {"": enter, "r": wizard.redo, "p": self._move_passively})

    def fit(self) -> None:
        while "verdict" not in (shown := self._turn()[1]):
            if (fit := shown.get("fit")) and fit["failure"]:
                raise UserError(fit["failure"])
            self._once("fit", fit and fit["doing"])
        verdict = shown["verdict"]
        lines = [
            f"{verdict['headline']}. {verdict['meaning']}",
            verdict["reason"],
            *verdict["changes"],
            *verdict["advice"],
        ]
        lines += [f"  {own['label']}: {own['trigger']}, {own['use']}" for own in verdict["movements"]]
        lines += [f"  {name}: {figure}, {remark}" for name, figure, remark in verdict["findings"]]
        lines += [f"  {name}: {accuracy:.0%}" for name, accuracy in verdict["contributions"]]
        for label, row in zip(verdict["classes"], verdict["confusion"], strict=False):
            taken = [
                f"{other} {share:.0%}" for other, share in zip(verdict["classes"], row, strict=True) if share
            ]
            lines.append(f"  Asked for {label}, read as: {', '.join(taken)}")
        print("\n".join(map(printable, lines)))
        if not (shown["usable"] and isinstance(step := self._wizard.current, VerdictStep)):
            cure = "refresh again" if shown["offer"]["advised"] == "refresh" else "record a full calibration"
            raise UserError(f"The calibration is not good enough. Check the electrodes, and {cure}.")
        print(step.calibration.model_path, flush=True)

    def try_out(self) -> None:
        wizard = self._wizard
        _say("Try-out, with the robot still. Type + or - for sensitivity, s for the session, q to end.")
        wizard.try_out()
        more, less = (lambda: self._nudge(_SENSITIVITY_STEP)), (lambda: self._nudge(-_SENSITIVITY_STEP))
        while wizard.step == "tryout":
            line, shown = self._turn()
            self._show_live(shown, "would_command", "The robot would")
            keys = {"+": more, "-": less, "s": wizard.start_session, "q": wizard.finish}
            self._obey(line, keys | {"undo": wizard.undo_adaptation, "refresh": self._finish_and_refresh})

    def session(self) -> None:
        wizard = self._wizard
        if wizard.step == "session":
            _say(_SESSION_HELP)
            _say(_range(view(wizard)))
        keys = {"a": lambda: wizard.arm(wizard.stops), "d": wizard.disarm, "q": wizard.finish}
        keys |= {
            "undo": wizard.undo_adaptation,
            "confirm": wizard.confirm_range,
            "refresh": self._finish_and_refresh,
        }
        while wizard.step == "session":
            line, shown = self._turn()
            self._show_live(shown, "command", "The robot is to")
            self._show_therapy(shown["live"]["status"])
            self._obey(line, keys | self._setting(line), otherwise=wizard.stop)
        if isinstance(done := wizard.current, DoneStep):
            self._once("summary", _summary(done.last_status["totals"]))
            if done.session_path:
                print(done.session_path)

    def _confirmed(self, choices: Choices, clinic: Clinic) -> Choices:
        side = self._ask("Affected side (left, right)", choices.side).lower()
        exercise = self._ask(f"Exercise ({', '.join(protocol_files())})", choices.exercise)
        answers: dict[str, str | None] = {"side": side, "exercise": exercise}
        devices = clinic.devices()
        for _, why in devices.pop("unready"):
            _say(f"{printable(why)} That is done in the console, without --headless.")
        for name, found in devices.items():
            _say("".join(f"  {printable(value)}  {printable(text)}\n" for value, text in found) + "  none")
            answer = self._ask(f"Device for {name}", getattr(choices, name) or "none")
            answers[name] = None if answer == "none" else answer
        return checked(choices.model_dump() | answers, Choices)

    def _move_passively(self) -> None:
        _say(_range(view(self._wizard)))
        if self._agrees(f"{passive.UNCONFIRMED} y/n", "n"):
            self._wizard.move_passively(self._wizard.stops, confirmed=True)
            measured = view(self._wizard)["recording"]["passive_measured"]
            _say(f"{'The robot is moving the limb.' if measured else _UNMEASURED} ENTER STOPS IT.")

    def _finish_and_refresh(self) -> None:
        if (live := self._wizard.live) and live.recording:
            print(live.recording, flush=True)
        self._said.clear()
        self._wizard.finish_and_refresh()

    def _setting(self, line: str | None) -> dict[str, Callable[[], None]]:
        """The line as a key, if it sets the dose or a limit."""
        wizard, typed = self._wizard, (line or "").lower()
        match typed.split():
            case ["dose"]:
                return {typed: lambda: wizard.set_dose(None)}
            case ["dose", *numbers] if len(numbers) <= len(_DOSE_WORDS):
                dose = wizard.live.newest["dose"] if wizard.live else None
                values = dict(zip(_DOSE_WORDS, numbers, strict=False)) | {
                    "counts": dose["counts"] if dose else "repetitions"
                }
                return {typed: lambda: wizard.set_dose(checked(values, Dose))}
            case ["limit", name, value]:
                return {typed: lambda: wizard.adjust({name: value})}
        return {}

    def _show_therapy(self, status: View | None) -> None:
        if status:
            dose, limits = status["dose"], status["limits"].items()
            self._once("limits", f"Limits: {', '.join(f'{name} {value}' for name, value in limits)}")
            self._once("dose", dose and "  {count} of {repetitions}, set {set} of {sets}".format(**dose))
            self._once(
                "back", "Stay loose. The robot brings you back" if status["phase"] == "return" else None
            )
            self._once("break", "Take a break" if dose and dose["break_left_s"] else None)
            if dose and dose["done"]:
                self._once("summary", _summary(status["totals"]))

    def _nudge(self, change: float) -> None:
        if self._wizard.live and (status := self._wizard.live.status):
            self._wizard.adjust(sensitivity=min(1, max(0, status["sensitivity"] + change)))

    def _show_signal(self, shown: View) -> None:
        for kind, modality in shown["signal"]["modalities"].items():
            electrodes = modality["electrodes"]
            bad = [f"\n  {printable(e['name'])}: {e['advice']}" for e in electrodes if e["advice"]]
            text = f"{len(electrodes) - len(bad)} of {len(electrodes)} electrodes are good.{''.join(bad)}"
            self._once(
                kind, f"{KIND_NAMES[kind]}: {text if modality['flowing'] else 'waiting for the signal.'}"
            )
            lossy = f"{KIND_NAMES[kind]}: about {modality['loss']:.0%} of the samples are being lost."
            self._once(f"{kind} loss", lossy if modality["loss"] > 0.005 else None)

    def _show_cue(self, shown: View) -> None:
        cue, exercise, text = shown["cue"], shown["exercise"], None

        def line(key: str) -> str:
            return printable(shown["screen"]["lines"][key]["text"])

        if cue and (asked := (exercise["movements"] | exercise["ignored"]).get(cue["label"])):
            text = line(f"cue:{asked['say']}").upper() + (
                f" ({cue['effort']:.0%} effort)" if cue["effort"] else ""
            )
        elif cue and cue["label"] == CATCH:
            text = line("stay_relaxed").upper()
        elif cue:
            text = line("relax" if cue["label"] == REST else "get_ready")
        self._once("room", shown["lack_of_room"])
        self._once("cue", text)

    def _show_live(self, shown: View, field: str, heading: str) -> None:
        self._show_cue(shown)
        if not (status := shown["live"]["status"]):
            self._once("state", "Contact with the decoder is lost. The robot stops by itself.")
            return
        cause = status["cause"] if status["state"] != "armed" and status["cause"] != status["hold"] else None
        self._once("state", printable(f"State: {status['state']}. {cause or ''}"))
        alarm = _ALARMS.get(status["alarm"])
        self._once("alarm", alarm and f"{alarm}: the robot holds until the patient relaxes.")
        self._once("notes", printable(" ".join(shown["live"]["remarks"])))
        missed = shown["live"]["unanswered"]
        self._once("unanswered", missed and printable(f"{missed} Type refresh to end here and refresh."))
        self._once("unearned", status["unearned"] and "Stay loose. The robot moves you")
        self._once("tense", status["tense"] and printable(status["cause"]))
        self._once("doubt", status["range_doubt"] and "If the joint is where the robot says, type confirm.")
        self._once(
            "adapted", "The decoder has adapted. Type undo to undo it." if status["adaptation"] else None
        )
        self._once("sensitivity", f"Sensitivity: {status['sensitivity']:.0%}")
        self._once("robot", f"  {heading}: {printable(status[field])}")

    def _turn(self) -> tuple[str | None, View]:
        """What was typed, if anything, and the wizard as it is now."""
        self._wizard.presence.note(self, "clinician")
        line = None
        with suppress(queue.Empty):
            if (line := self._lines.get(timeout=_TURN_S)) is None:
                raise KeyboardInterrupt
        return line, view(self._wizard)

    def _obey(
        self,
        line: str | None,
        keys: dict[str, Callable[[], None]],
        otherwise: Callable[[], None] | None = None,
    ) -> None:
        if line is not None and (action := keys.get(line.lower(), otherwise)):
            try:
                action()
            except UserError as error:
                _say(printable(str(error)))

    def _agrees(self, question: str, default: str) -> bool:
        return self._ask(question, default).lower().startswith("y")

    def _ask(self, question: str, default: str) -> str:
        if self.attended:
            _say(printable(f"{question} [{default}]:" if default else f"{question}:"))
        while self.attended:
            if (line := self._turn()[0]) is not None:
                return line or default
        return default

    def _once(self, topic: str, text: str | None) -> None:
        if text and text != self._said.get(topic):
            _say(text)
        self._said[topic] = text

    def _read_keyboard(self) -> None:
        for line in sys.stdin:
            self._lines.put(line.strip())
        self._lines.put(None)


def _range(shown: View) -> str:
    if shown["range_is_foreign"]:
        return "The range was marked on another robot, so this one does not move."
    if not (assist := shown["assist"]):
        return "No range is set: only the robot's own stops end a movement."
    return printable(f"Range: {', '.join(f'{name} to {end:.2f}' for name, end in assist['ends'].items())}.")


def _summary(totals: Any) -> str:
    caught = " The robot started in {catch_starts} of {catch_cues} catch cues." * bool(totals["catch_cues"])
    unearned = " It made {unearned} movements after a miss." * bool(totals["unearned"])
    return (
        "{attempts} attempts, {assisted} assisted, {active_s:.0f} s active, {spasms} spasms, {clonus} runs "
        "of clonus, {cocontractions} co-contractions, {clenches} clenches, {resistances} resistances."
        + caught
        + unearned
    ).format(**totals)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
