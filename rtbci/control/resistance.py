"""How fast the robot may guide a limb: at full speed only while every sEMG lead is quiet or helping."""

from typing import NamedTuple

from rtbci.common.text import quoted
from rtbci.control.movements import parts
from rtbci.pipeline.decision import Decision
from rtbci.stream.signals import REST

QUIET, STOPS = 0.1, 0.3  # of a lead's full effort. Between them the robot slows in proportion.
LEAST_SHARE = 1 / 3  # of its speed, just before it stops

# Records hold this sentence as a step's cause, so they replay exactly only while its words stay the same.
_UNKNOWN = "The sEMG is not usable, so the limb is not known to be relaxed, and the robot does not lead it."


class Resistance(NamedTuple):
    """The `share` of its speed that the robot keeps. Below 1, `lead` is the tense one, if that is known."""

    share: float = 1.0
    lead: str | None = None

    @property
    def why(self) -> str | None:
        if self.lead is None:
            return None if self.share else _UNKNOWN
        outcome = ", so the robot goes more slowly." if self.share else ". Waiting for the patient to relax."
        return f"The muscle under {quoted(self.lead)} is tense{outcome}"

    def stopping(self) -> "Resistance":
        return self._replace(share=0.0)


def resistance(decision: Decision, movement: str) -> Resistance:
    """Against the robot's making this movement. A model without sEMG sees none.

    The detector can only deny that a contraction is helping. A stretch reflex grows with the speed, so it
    fades as the robot slows. A deliberate pull does not.
    """
    if decision.tension is None:
        return Resistance()
    is_foreign = bool(decision.muscles and decision.muscles.resembles) or not (
        decision.intent == REST or set(parts(decision.intent)) & set(parts(movement))
    )
    if (pull := decision.tension.pull(helping=None if is_foreign else movement)) is None:
        return Resistance(0.0)
    if pull.share <= QUIET:
        return Resistance()
    share = 1 - (1 - LEAST_SHARE) * (pull.share - QUIET) / (STOPS - QUIET)
    return Resistance(share if pull.share <= STOPS else 0.0, pull.lead)
