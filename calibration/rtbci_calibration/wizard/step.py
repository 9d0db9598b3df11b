"""What all of the wizard's steps have in common."""

from typing import Any, Literal

from rtbci_calibration.wizard.visit import Visit

StepName = Literal["setup", "range", "check", "record", "fit", "verdict", "tryout", "session", "done"]
View = dict[str, Any]


class WizardStep:
    """Holds what is true in one step only, and owns what runs in it until `close`.

    `view`, `stop`, `page_left` and `count_frames` come from any thread, also during an action and after
    `close`, and never wait for an action.
    """

    name: StepName
    visit: Visit | None

    def view(self) -> View:
        """This step's part of what the screens show."""
        return {}

    def stop(self) -> None:
        """Stop the robot, the cues and the lights."""

    def page_left(self) -> None:
        """Stop is out of a clinician's reach."""

    def count_frames(self, n_shown: int, n_dropped: int) -> None:
        """A screen has shown or dropped so many more frames of the lights."""

    def close(self) -> None:
        """End everything that is running, the robot first."""
