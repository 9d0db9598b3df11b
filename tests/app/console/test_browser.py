"""The console as a clinician meets it: real Chromium, a real console and daemon, the simulated patient."""

import contextlib
import os
import re
import signal
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from rtbci.app.console import reports
from rtbci.app.console.equipment import Clinic
from rtbci.app.console.launch import serving, showing_session
from rtbci.app.setup import Setup
from rtbci.pipeline.model import load_model
from rtbci.session.remote import Remote
from rtbci_calibration.patients.calibration import Calibration
from rtbci_calibration.protocols.protocol import load_protocol
from rtbci_calibration.wizard.steps import Wizard
from tests.support.clinician import button, fill_in, heading, press, reach_verdict, tab_to
from tests.support.console import course_of, install_protocol, plant_calibration, quick_setup, running_console
from tests.support.daemon import Subscriber, running_daemon
from tests.support.models import simulated_model
from tests.support.waiting import wait_for


def check_signal(page, console, **choices):
    page.goto(console.address)
    fill_in(page, **choices)
    press(page, "Check the signal")
    heading(page, "Check the signal")


def arm(page):
    press(page, "Arm")
    heading(page, "Armed")


def await_being_seen(page):
    """Arming is refused until the console has heard from the page. A second answer shows that it has."""
    page.evaluate("""() => {
        const send = WebSocket.prototype.send;
        window.answers = 0;
        WebSocket.prototype.send = function (text) {
            window.answers += text.includes("clinician");
            if (window.answers === 2) WebSocket.prototype.send = send;
            send.call(this, text);
        };
    }""")
    wait_for(lambda: page.evaluate("window.answers") >= 2)


def arm_with_planted_calibration(page):
    for name in ("Use that calibration", "Try it out", "Start the session"):
        press(page, name)
    arm(page)


def test_a_bad_electrode_and_a_patient_who_gives_no_signal(page, tmp_path, private_home):
    install_protocol(private_home, trials=3, move_s=1.5, rest_s=1.5)
    plant_calibration(model=simulated_model(32))  # of another cap, so no refresh is offered
    setup = quick_setup(
        sim={"eeg_channels": 8, "bad_electrodes": ["C3"], "responsiveness": 0}, train={"decoder": "classic"}
    )
    with running_console(tmp_path, setup) as console:
        check_signal(page, console)
        expect(page.get_by_role("status")).to_contain_text("C3: Mostly mains hum. Add gel")
        expect(page.locator(".electrode.bad")).to_have_count(1)
        page.get_by_text("Show the traces").click()
        expect(page.locator(".trace polyline[points]")).to_have_count(10)
        press(page, "Full calibration anyway")
        press(page, "Start the cues")
        reach_verdict(page)
        heading(page, "Redo the calibration")
        expect(page.get_by_role("button", name="Try it out")).to_have_count(0)
        press(page, "Calibrate again")
        expect(page.get_by_text("The last full calibration failed.")).to_be_visible()
        expect(button(page, "Use that calibration")).to_have_count(0)
        expect(page.locator("footer button").last).to_contain_text("Full calibration")


def test_keys_full_screen_a_frozen_or_hidden_page_and_a_lost_console(page, tmp_path, private_home):
    install_protocol(private_home)
    plant_calibration()
    setup = quick_setup()
    with running_console(tmp_path, setup) as console, contextlib.closing(Subscriber(setup["zmq"])) as robot:
        check_signal(page, console)
        arm_with_planted_calibration(page)
        page.keyboard.press("Escape")
        heading(page, "Stopped")

        since = len(robot.heard)
        tab_to(button(page, "Arm"))
        page.keyboard.press("Space")
        robot.next(state="stopped")
        assert "armed" not in {message["state"] for message in robot.heard[since:]}
        arm(page)

        press(page, "Full screen")
        expect(page.locator(":fullscreen").get_by_role("button", name="Stop")).to_be_visible()
        page.evaluate("document.exitFullscreen()")  # what a browser does with Escape
        heading(page, "Stopped")

        arm(page)
        debugger = page.context.new_cdp_session(page)
        debugger.send("Debugger.enable")
        debugger.send("Debugger.pause")
        assert "console went away" in robot.next(state="disarmed")["cause"]
        debugger.send("Debugger.disable")
        heading(page, "Disarmed by itself")
        await_being_seen(page)

        arm(page)
        hide = "(value) => { Object.defineProperty(document, 'hidden', {value, configurable: true}); }"
        page.evaluate(hide, True)  # a driven browser never hides a tab by itself
        heading(page, "Disarmed by itself")
        page.evaluate(hide, False)
        await_being_seen(page)

        arm(page)
        since = len(robot.heard)
        console.kill()
        expect(page.locator(".contact")).to_contain_text("lost contact")
        heading(page, "The robot’s state is unknown")
        robot.next(since, state="stopped")


@pytest.mark.skipif(os.name != "posix", reason="needs SIGSTOP")
def test_stop_passes_slow_reports_and_a_lost_daemon_shows_frozen_or_dead(page, tmp_path, monkeypatch):
    asked, release = threading.Event(), threading.Event()
    monkeypatch.setattr(reports, "make", lambda **_: (asked.set(), release.wait(180), "A report")[-1])
    model, protocol = load_model(simulated_model()), load_protocol("wrist")
    with (
        running_daemon(tmp_path, serial="sim") as daemon,
        serving(Wizard.watching(Remote(daemon.name), model, protocol), Clinic(Setup()), False) as address,
    ):
        page.goto(address)
        daemon.move("extension")
        expect(page.locator(".words")).to_have_text("Lift your hand up")
        # More requests than a browser has connections for.
        page.evaluate("() => { for (let n = 0; n < 12; n++) fetch(`report/P1/course/${n}`); }")
        assert asked.wait(60)
        page.keyboard.press("Space")
        daemon.subscriber.next(state="stopped", command="rest")
        release.set()

        daemon.process.send_signal(signal.SIGSTOP)
        heading(page, "Contact with the decoder is lost")
        daemon.process.send_signal(signal.SIGCONT)
        expect(page.get_by_role("heading", level=1)).not_to_contain_text("lost")
        daemon.process.kill()
        heading(page, "Contact with the decoder is lost")
        expect(page.get_by_role("button", name="Arm", exact=True)).to_be_disabled()


def test_what_the_daemon_reports_is_shown_in_plain_words(page, tmp_path, monkeypatch):
    """The daemon is real, and its status is overlaid with what a spastic arm and an old robot would give."""
    overlay, verbs, request = {}, set(), Remote.request

    def overlaid(remote, verb, **fields):
        verbs.add(verb)
        return request(remote, verb, **fields) | overlay

    monkeypatch.setattr(Remote, "request", overlaid)
    with (
        running_daemon(tmp_path, serial="sim", ceilings={"top_speed": 0.4}) as daemon,
        showing_session(daemon.name, load_model(simulated_model()), browser=False) as address,
    ):
        page.goto(address)
        expect(page.get_by_label("Top speed")).to_have_attribute("max", "0.4")
        expect(page.get_by_text("This site allows 40% at most")).to_be_visible()
        link = {
            "name": "serial:x",
            "ready": True,
            "trouble": None,
            "round_trip_ms": 2,
            "note": "One joint only.",
        }
        overlay |= {
            "state": "armed",
            "alarm": "co-contraction",
            "links": [link],
            "adaptation": ["Rest rose."],
        }
        heading(page, "Co-contraction: the robot is holding still")
        expect(page.locator(".words")).to_have_text("Let go, and breathe out")
        expect(page.get_by_text("One joint only.")).to_be_visible()
        expect(page.get_by_text("The decoder has adapted. Rest rose.")).to_be_visible()
        overlay |= {"alarm": "unknown"}
        heading(page, "Not the exercise: the robot is holding still")
        expect(page.locator(".words")).to_have_text("Let go, then try again")
        overlay |= {"alarm": "clonus"}
        heading(page, "Rhythmic bursts: the robot is holding still")
        press(page, "Undo")
        wait_for(lambda: "undo" in verbs)
        overlay |= {"state": "disarmed", "disarmed_for": "spasms", "cause": "3 spasms within 120 s."}
        heading(page, "Disarmed after spasms")
        expect(page.locator(".banner.warn")).to_contain_text("3 spasms")


def test_markup_stays_text_and_other_pages_get_nothing(page, tmp_path, private_home):
    markup = "<img src=x onerror=alert(1)>"
    install_protocol(private_home, title=markup)
    with running_console(tmp_path, quick_setup()) as console, foreign_site() as foreign:
        page.goto(console.address)
        for code in (markup, "../../P1"):
            fill_in(page, code)
            press(page, "Check the signal")
            expect(page.locator(".refusal")).to_contain_text("patient code")
        check_signal(page, console)
        expect(page.locator(".who")).to_contain_text(markup)
        assert [path.name for path in private_home.glob("patients/*")] == ["P017"]

        other = page.context.new_page()
        other.goto(foreign)
        outcome = other.evaluate(
            """async (address) => {
                const blind = {method: "POST", body: "{}", mode: "no-cors"};
                await fetch(address + "do/restart", blind).catch(() => {});
                const read = await fetch(address + "get/traces").then(() => "read", () => "refused");
                const socket = new WebSocket(address.replace("http", "ws") + "feed");
                const event = await new Promise((done) => (socket.onmessage = socket.onerror = done));
                return [read, event.type];
            }""",
            console.address,
        )
        assert outcome == ["refused", "error"]
        page.reload()
        heading(page, "Check the signal")


def test_flicker_waits_for_the_warning_runs_in_a_session_and_ends_with_stop(page, tmp_path, private_home):
    # The planted model knows flexion and extension; the second movement only brings a light.
    light = {"label": "5Hz", "say": "Look"}
    install_protocol(private_home, movements=[{"label": "flexion", "say": "Bend"}, light])
    plant_calibration()
    changes = "async (glow) => { const seen = new Set(); for (let i = 0; i < 12; i++) {"
    changes += (
        " await new Promise(requestAnimationFrame); seen.add(glow.style.opacity); } return seen.size > 1; }"
    )
    with running_console(tmp_path, quick_setup()) as console:
        page.goto(console.address)
        fill_in(page)
        press(page, "Check the signal")
        expect(page.locator(".refusal")).to_contain_text("epilepsy")
        page.get_by_label("I have checked").check()
        press(page, "Check the signal")
        arm_with_planted_calibration(page)
        with page.context.expect_page() as opened:
            press(page, "Second screen")
        glow = opened.value.locator(".glow")
        opened.value.wait_for_selector(".glow:not([style='opacity: 0.2;'])[style]")
        assert glow.evaluate(changes)
        expect(page.locator(".strip")).to_contain_text(re.compile(r"\d+ of [1-9]\d* frames dropped"))
        opened.value.keyboard.press("Space")
        heading(page, "Stopped")
        assert not glow.evaluate(changes)

        dropped, error = page.evaluate(
            """async () => {
                const clock = new (await import("./parts/lights.js")).FrameClock();
                let [dropped, error, start] = [0, 0, null];
                for (let frame = 0; frame < 600; frame++) {
                    if ([100, 200, 201].includes(frame)) continue;
                    dropped += clock.tick(frame * 1000 / 75);
                    if (clock.periodMs) start ??= frame;
                    const ideal = 0.5 + 0.5 * Math.sin(2 * Math.PI * 13 * (frame - start) / 75);
                    if (start) error = Math.max(error, Math.abs(clock.brightness(13) - ideal));
                }
                return [dropped, error];
            }"""
        )
        assert dropped == 3
        assert error < 1e-6


def test_a_steady_display_that_is_too_slow_for_the_lights_fails_the_calibration(page, tmp_path, private_home):
    install_protocol(private_home, movements=[{"label": f"{hz}Hz", "say": "Look"} for hz in (8, 13)])
    page.add_init_script("""const period = 1000 / 24;
        let frame = 0;
        window.requestAnimationFrame = (draw) => setTimeout(() => draw(++frame * period), period);""")
    with running_console(tmp_path, quick_setup()) as console:
        page.goto(console.address)
        fill_in(page)
        page.get_by_label("I have checked").check()
        for step in ("Check the signal", "Continue", "Start the cues"):
            press(page, step)
        expect(page.get_by_text("This display is too slow")).to_be_visible()
        expect(page.get_by_text(re.compile(r"of \d\d+ frames dropped"))).to_be_visible()
        press(page, "Back to the signal check")
        heading(page, "Check the signal")
    shown, dropped = Calibration.open(course_of().calibrations()[-1]).journal.frames
    assert dropped > 100 * shown


@contextlib.contextmanager
def foreign_site():
    class Blank(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("content-type", "text/html")
            self.end_headers()
            self.wfile.write(b"<p>Another site</p>")

    with ThreadingHTTPServer(("127.0.0.1", 0), Blank) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()
