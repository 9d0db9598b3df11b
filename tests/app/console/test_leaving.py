"""What becomes of the robot when the clinician's page is left, or loses the keyboard."""

import contextlib

from playwright.sync_api import expect

from tests.support.clinician import button, fill_in, heading, press
from tests.support.console import install_protocol, plant_calibration, quick_setup, running_console
from tests.support.daemon import Subscriber
from tests.support.waiting import wait_for

# Neither sets a control. A driven browser always has the focus, and may be refused a wake lock.
LOSE_FOCUS = "(lost) => { document.hasFocus = () => !lost; }"
WATCH_WAKE_LOCKS = """
window.wakeLocks = 0;
let refusals = 1;
navigator.wakeLock.request = async () => {
  if (refusals-- > 0) throw new DOMException("as in Safari, long after a click", "NotAllowedError");
  return (window.wakeLocks++, { release: () => window.wakeLocks-- });
};
"""


def test_the_robot_disarms_when_the_page_goes_and_the_page_says_what_the_keys_do(
    page, tmp_path, private_home
):
    install_protocol(private_home)
    plant_calibration()
    page.add_init_script(WATCH_WAKE_LOCKS)
    setup = quick_setup()
    with running_console(tmp_path, setup) as console, contextlib.closing(Subscriber(setup["zmq"])) as robot:
        page.goto(console.address)
        fill_in(page)
        assert page.evaluate("window.wakeLocks") == 0
        for name in ("Check the signal", "Use that calibration", "Try it out"):
            press(page, name)
        heading(page, "Try-out: the robot stays still")
        page.keyboard.press("Space")
        heading(page, "Stopped")
        press(page, "Resume the cues")
        heading(page, "Try-out: the robot stays still")
        for name in ("Start the session", "Arm"):
            press(page, name)
        heading(page, "Armed")
        assert page.evaluate("window.wakeLocks") == 1
        page.set_viewport_size({"width": 1366, "height": 650})
        for part in (page.locator(".strip"), page.get_by_label("Sensitivity"), button(page, "End session")):
            expect(part).to_be_in_viewport(ratio=1, timeout=5000)

        page.evaluate(LOSE_FOCUS, True)
        expect(page.get_by_text("Space and Esc do not stop the robot")).to_be_visible()
        expect(page.locator("header .stop")).not_to_contain_text("Space")
        page.evaluate(LOSE_FOCUS, False)
        expect(page.locator("header .stop")).to_contain_text("Space or Esc")

        page.reload()  # so quick that no heartbeat is missed
        heading(page, "Disarmed by itself")

        other = page.context.new_page()  # whose heartbeats go on
        other.goto(console.address)
        press(other, "Arm")
        heading(other, "Armed")
        since = len(robot.heard)
        other.close()
        assert "console went away" in robot.next(since, state="disarmed")["cause"]
        press(page, "End session")
        wait_for(lambda: page.evaluate("window.wakeLocks") == 0)
