"""A ZeroMQ robot that honours lifetimes and never acts on a backlog. It needs only pyzmq.

python subscriber.py tcp://127.0.0.1:5556 [RETURN_CHANNEL]
"""

import json
import math
import sys
import time
from typing import Any

import zmq

LISTEN_S = 0.5  # of timely messages, before any of them is trusted
BURST_S = 0.06  # a message that gains this much on the others shows that they were a backlog
DRIFT_S = 0.0001  # by which the two clocks may part from one message to the next
LONGEST_TTL_S = 1.0
STILL = ("rest", 0.0)


class Follower:
    """Decides what the motor may do. Every `now` is on this computer's monotonic clock."""

    def __init__(self) -> None:
        self.state, self.session, self.seq = "stopped", "", 0
        self._wanted = STILL
        self._expiry = -math.inf
        self._least_lag = self._since = 0.0

    def hear(self, message: dict[str, Any], now: float) -> None:
        known = message["session"] == self.session
        if known and message["seq"] <= self.seq:
            return
        ttl_s = min(message["ttl_ms"] / 1000, LONGEST_TTL_S)
        lag = now - message["sent"]  # the offset between the clocks, plus the time on the way
        if known and now < self._expiry and -BURST_S < lag - self._least_lag < ttl_s:
            self._least_lag = min(lag, self._least_lag + DRIFT_S)
        else:
            self.state, self._least_lag, self._since = "stopped", lag, now
        self.session, self.seq = message["session"], message["seq"]
        self._expiry = message["sent"] + self._least_lag + ttl_s
        self._wanted = message["command"], message["speed"]
        if message["state"] != "armed":
            self.state = "ready" if now - self._since >= LISTEN_S else "stopped"
        elif self.state == "ready":
            self.state = "armed"

    def motion(self, now: float) -> tuple[str, float]:
        return self._wanted if self.state == "armed" and now < self._expiry else STILL


def main(commands_at: str, replies_at: str | None = None) -> None:
    context = zmq.Context()
    commands, replies = context.socket(zmq.SUB), context.socket(zmq.PUSH)
    commands.subscribe(b"command ")
    commands.connect(commands_at)
    replies.immediate = True  # queue nothing while the daemon is away
    if replies_at:
        replies.connect(replies_at)
    follower, doing = Follower(), None
    while True:
        commands.poll(5)
        while commands.poll(0):  # read to the end before acting
            message = json.loads(commands.recv().partition(b" ")[2])
            if message["version"] != 1:
                print("The daemon speaks another version of the protocol.", file=sys.stderr)
                continue
            follower.hear(message, time.monotonic())
            if replies.poll(0, zmq.POLLOUT):
                ack = {
                    "version": 1,
                    "session": follower.session,
                    "seq": follower.seq,
                    "state": follower.state,
                }
                replies.send_string("ack " + json.dumps(ack), zmq.DONTWAIT)
        if (motion := follower.motion(time.monotonic())) != doing:
            doing = motion
            print(f"{motion[0]} {motion[1]:.2f}", flush=True)  # drive the motor here


if __name__ == "__main__":
    main(*sys.argv[1:])
