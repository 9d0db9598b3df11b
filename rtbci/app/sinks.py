"""Opening the links to the robot that a set-up names."""

from collections.abc import Sequence
from contextlib import ExitStack

from rtbci.app.setup import Setup
from rtbci.control.command import Sink
from rtbci_drivers.robot.publisher import ZmqPublisher
from rtbci_drivers.robot.serial_link import SerialLink
from rtbci_drivers.simulated.robot import SimulatedArm

SIMULATED_PORT = "sim"


def open_sinks(setup: Setup, movements: Sequence[str]) -> list[Sink]:
    """The publisher, then the serial robot if there is one. If either fails, nothing is left open."""
    with ExitStack() as undo:
        sinks: list[Sink] = [ZmqPublisher(setup.zmq, setup.robot)]
        undo.callback(sinks[0].close)
        if setup.serial == SIMULATED_PORT:
            sinks.append(SimulatedArm(movements, settings=setup.sim))
        elif setup.serial:
            sinks.append(SerialLink(setup.serial, movements, setup.robot))
        undo.pop_all()
    return sinks
