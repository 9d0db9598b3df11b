"""A real `rtbci run` in a child process, with a plain ZeroMQ subscriber listening to it."""

import contextlib
import json
import subprocess
import threading
import time
import uuid

import tomli_w
import zmq

from rtbci.common.errors import UserError
from rtbci.session.remote import Remote
from tests.support.forked import Forked
from tests.support.models import SIM, simulated_model
from tests.support.robots import free_endpoint
from tests.support.waiting import RTBCI, wait_for

# A busy test machine must not cause the faults that the tests are about.
PATIENT_SAFETY = {"silence_ms": 5000, "late_ms": 5000, "ttl_ms": 5000}


class Subscriber:
    """Collects every command message in `heard`, each with the time at which it was `heard`."""

    def __init__(self, endpoint):
        self.heard = []
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._listen, args=(endpoint,), daemon=True)
        self._thread.start()

    def next(self, since=None, **fields):
        """The first message with these fields, from now on or from the index `since`."""
        start = len(self.heard) if since is None else since
        return wait_for(
            lambda: next((m for m in self.heard[start:] if fields.items() <= m.items()), None),
            f"a message with {fields}",
        )

    def close(self):
        self._done.set()
        self._thread.join()

    def _listen(self, endpoint):
        with zmq.Context() as context, context.socket(zmq.SUB) as sub:
            sub.linger = 0
            sub.connect(endpoint)
            sub.subscribe(b"command ")
            while not self._done.is_set():
                if sub.poll(50):
                    self.heard.append(json.loads(sub.recv().partition(b" ")[2]) | {"heard": time.monotonic()})


class Daemon:
    """`process` is a Popen, `remote` a Remote, `subscriber` a Subscriber, `records` the --record folder."""

    def __init__(self, process, name, endpoint, folder):
        self.process, self.name, self.endpoint, self._folder = process, name, endpoint, folder
        self.records = folder / "records"
        self.remote = Remote(name, timeout_s=20)
        self.subscriber = Subscriber(endpoint)

    @property
    def log(self):
        return (self._folder / "stderr.txt").read_text()

    @property
    def recording(self):
        (path,) = self.records.rglob("*.xdf")
        return path

    def until(self, condition, what="a status"):
        """Wait for a status that meets the condition, and return it."""

        def met():
            assert self.process.poll() is None, self.log
            time.sleep(0.03)
            with contextlib.suppress(UserError):
                status = self.remote.request("status")
                return status if condition(status) else None

        return wait_for(met, what, timeout_s=120)

    def arm(self, **fields):
        """Arm as soon as that is allowed, and wait until the patient has been seen at rest."""
        self.until(lambda s: not s["cannot_arm"] and s["state"] != "starting", "the checks to pass")
        seq = self.remote.request("arm", **fields)["seq"]
        self.until(lambda s: s["seq"] > seq and s["intent"] == s["would_command"] == "rest" and not s["hold"])

    def move(self, label="flexion"):
        """Arm, cue the simulated patient, and return the first message that commands the movement."""
        self.arm()
        since = len(self.subscriber.heard)
        self.remote.request("cue", label=label, duration=60)
        return self.subscriber.next(since, command=label)

    def end(self):
        """End it as a service manager would, and return its exit status."""
        self.process.terminate()
        return self.process.wait(30)


@contextlib.contextmanager
def running_daemon(folder, *flags, model=None, popen=None, **setup):
    """Start a daemon and wait until it answers. Keywords are the set-up's, as in `safety={"ttl_ms": 300}`.

    By default it runs `simulated_model()` on the simulated patient, and is patient with a slow machine.
    With `popen`, which holds options for Popen, it is a child that starts from nothing.
    """
    folder = folder / f"daemon-{uuid.uuid4().hex[:8]}"
    folder.mkdir()
    setup = {"eeg": "sim", "emg": "sim", "zmq": free_endpoint(), "record": str(folder / "records")} | setup
    setup["safety"] = PATIENT_SAFETY | setup.get("safety", {})
    setup["sim"] = SIM | setup.get("sim", {})
    setup["robot"] = {"answer_ms": 5000} | setup.get("robot", {})
    config = folder / "setup.toml"
    config.write_text(tomli_w.dumps({name: value for name, value in setup.items() if value is not None}))
    words = ["run", model or simulated_model(), "--config", config, "--name", folder.name, *flags]
    if popen is None:
        process = Forked(words, stderr=folder / "stderr.txt")
    else:
        with (folder / "stderr.txt").open("w") as stderr:
            process = subprocess.Popen([*RTBCI, *map(str, words)], **{"stderr": stderr} | popen)
    daemon = Daemon(process, folder.name, setup["zmq"], folder)
    try:
        daemon.until(lambda status: True, "the daemon to answer")
        yield daemon
    finally:
        process.kill()
        process.wait()
        daemon.subscriber.close()
