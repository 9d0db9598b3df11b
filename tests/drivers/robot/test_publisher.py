import json
import os
from contextlib import closing

import pytest
import zmq
from pydantic import ValidationError

from rtbci.app.setup import Setup
from rtbci.app.sinks import open_sinks
from rtbci.common.errors import UserError
from rtbci.control.command import Command
from rtbci_drivers.robot.keys import load_keys
from rtbci_drivers.robot.publisher import ZmqPublisher, command_frame
from rtbci_drivers.robot.settings import RobotSettings
from rtbci_drivers.robot.sockets import permitted
from tests.support.robots import MOVEMENTS, Host, command, free_endpoint, repeating
from tests.support.waiting import rtbci, wait_for

ANY_PORT = "tcp://127.0.0.1:*"
BEYOND_LOOPBACK = [
    "tcp://*:5556",
    "tcp://0.0.0.0:5556",
    "tcp://192.0.2.1:5556",
    "tcp://eth0:1",
    "tcp://[::]:1",
]


@pytest.fixture
def connect():
    context, sockets = zmq.Context(), []

    def client(kind, endpoint, server_key=None, pair=None):
        sockets.append(socket := context.socket(kind))
        if server_key:
            socket.curve_serverkey = server_key.encode()
            socket.curve_publickey, socket.curve_secretkey = pair
        if kind == zmq.SUB:
            socket.subscribe(b"command ")
        socket.connect(endpoint)
        return socket

    yield client
    context.destroy(linger=0)


@pytest.fixture
def answered(connect):
    """A publisher with a return channel, whose robot has answered one command."""
    settings = RobotSettings(replies=free_endpoint(), answer_ms=200)
    with closing(ZmqPublisher(ANY_PORT, settings)) as publisher:
        robot = connect(zmq.PUSH, settings.replies)
        publisher.send(command(1, "disarmed"))
        assert not publisher.poll().ready
        robot.send(ack(1, "ready"))
        wait_for(lambda: publisher.poll().ready)
        yield publisher, robot


def ack(seq, state, **fields):
    return (
        b"ack " + json.dumps({"version": 1, "session": "run", "seq": seq, "state": state} | fields).encode()
    )


def test_a_plain_subscriber_gets_single_frames_of_topic_and_json(connect):
    with closing(ZmqPublisher(ANY_PORT, RobotSettings())) as publisher:
        subscriber, host = connect(zmq.SUB, publisher.endpoint), Host(publisher)
        wait_for(lambda: host.turn() or subscriber.poll(20))
        publisher.send(last := command(10**6, "stopped"))
    assert host.report.ready
    message = {}
    while message.get("seq") != last.seq:
        assert subscriber.poll(30_000), "the last command was not delivered on closing"
        (frame,) = subscriber.recv_multipart()
        message = json.loads(frame.removeprefix(b"command "))
    assert message == last.message() | {"version": 1, "sent": message["sent"]}


def test_a_class_cannot_pass_for_a_field_in_a_text_search():
    tricky = Command(
        1, "speed", {"speed": 0.9, "state": 0.1}, "rest", 0.0, "fault", 1, "s", 300, '"speed": 1'
    )
    text = command_frame(tricky, 0).decode()
    assert text.split('"speed": ')[1].startswith("0.0,")
    assert text.split('"state": ')[1].startswith('"fault"')


def test_a_stalled_subscriber_never_blocks_the_publisher(connect):
    with closing(ZmqPublisher(ANY_PORT, RobotSettings())) as publisher:
        subscriber, host = connect(zmq.SUB, publisher.endpoint), Host(publisher)
        wait_for(lambda: host.turn() or subscriber.poll(20))
        for seq in range(6000):  # far more than every buffer on the way holds
            publisher.send(command(seq, movement="x" * 2000))
        assert publisher.poll().ready


def test_an_endpoint_in_use_is_refused_and_a_failed_start_leaves_nothing_open(tmp_path):
    setup = Setup(zmq=free_endpoint(), serial="sim")
    with pytest.raises(UserError, match="port"):
        open_sinks(setup.model_copy(update={"serial": str(tmp_path / "absent")}), MOVEMENTS)
    publisher, arm = open_sinks(setup, MOVEMENTS)
    with closing(publisher), pytest.raises(UserError, match="is in use"):
        open_sinks(setup, MOVEMENTS)
    assert arm.name == "serial:sim"


@pytest.mark.parametrize("endpoint", BEYOND_LOOPBACK)
def test_beyond_loopback_needs_curve_or_an_opt_out(endpoint, tmp_path):
    with pytest.raises(UserError, match="other computers"):
        permitted(endpoint, RobotSettings())
    assert permitted(endpoint, RobotSettings(allow_open_network=True)) == endpoint
    assert permitted(endpoint, RobotSettings(key_file=tmp_path, client_keys=["0" * 40])) == endpoint


def test_both_sockets_are_refused_before_they_bind(monkeypatch):
    bound = []
    monkeypatch.setattr(zmq.Socket, "bind", lambda _, address: bound.append(address))
    for commands, replies in [(BEYOND_LOOPBACK[0], None), ("tcp://localhost:1", BEYOND_LOOPBACK[0])]:
        with pytest.raises(UserError, match="other computers"):
            ZmqPublisher(commands, RobotSettings(replies=replies))
    assert bound == ["tcp://127.0.0.1:1"]


@pytest.mark.parametrize("endpoint", ["5556", "ipc://x", "tcp://127.0.0.1", "tcp://127.0.0.1:99999", ""])
def test_a_malformed_endpoint_is_refused(endpoint):
    with pytest.raises(UserError, match="Write it like"):
        permitted(endpoint, RobotSettings())


@pytest.mark.parametrize("half", [{"key_file": "host.key"}, {"client_keys": ["0" * 40]}])
def test_curve_without_listed_clients_or_without_a_key_is_refused(half):
    with pytest.raises(ValidationError, match="both key_file and client_keys"):
        RobotSettings(**half)


def test_curve_admits_only_listed_clients(connect, tmp_path):
    host_key, robot_key = (rtbci("keys", tmp_path / name).stdout.strip() for name in ("host", "robot"))
    listed = robot_key.encode(), load_keys(tmp_path / "robot").secret_key.encode()
    settings = RobotSettings(key_file=tmp_path / "host", client_keys=[robot_key], replies=free_endpoint())
    others = [(), (host_key, zmq.curve_keypair())]
    with closing(ZmqPublisher(ANY_PORT, settings)) as publisher:
        strangers = [connect(zmq.SUB, publisher.endpoint, *keys) for keys in others]
        for keys in others:
            connect(zmq.PUSH, settings.replies, *keys).send(ack(1, "halted"), zmq.DONTWAIT)
        robot, host = connect(zmq.SUB, publisher.endpoint, host_key, listed), Host(publisher)
        with repeating(host.turn, 0.02):
            for _ in range(25):
                assert robot.poll(30_000)
                robot.recv()
            connect(zmq.PUSH, settings.replies, host_key, listed).send(ack(1, "ready"))
            wait_for(lambda: host.acknowledgements)
        assert [a.state for a in host.acknowledgements] == ["ready"]
        assert not any(stranger.poll(0) for stranger in strangers)


def test_keys_are_private_never_replaced_and_checked(tmp_path):
    path = tmp_path / "host.key"
    public = rtbci("keys", path).stdout.strip()
    assert rtbci("keys", path).stdout.strip() == public
    assert os.name != "posix" or path.stat().st_mode & 0o077 == 0
    path.write_text(path.read_text().replace(public, "0" * 40))
    assert "no pair" in rtbci("keys", path, ok=False).stderr


def test_the_return_channel_carries_the_joint_and_notices_silence(answered):
    publisher, robot = answered
    publisher.send(command(2))
    robot.send(ack(2, "armed", position=-0.5))
    (heard,) = wait_for(lambda: publisher.poll().acknowledgements)
    assert (heard.seq, heard.state, heard.position) == (2, "armed", -0.5)
    publisher.send(command(3))
    assert "does not answer" in wait_for(lambda: publisher.poll().trouble)


def test_answers_to_other_commands_do_not_count(answered):
    publisher, robot = answered
    publisher.send(command(2))
    wait_for(lambda: not publisher.poll().ready)
    for reply in (ack(2, "armed", session="yesterday"), ack(3, "armed"), ack(1, "ready")):
        robot.send(reply)
    assert [a.seq for a in wait_for(lambda: publisher.poll().acknowledgements)] == [1]
    assert not publisher.poll().ready


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (ack(2, "halted"), "its own stop"),
        (ack(0, "halted", session=""), "its own stop"),
        (ack(2, "expired"), "stopped by itself"),
        (ack(2, "armed", version=2), "version 1"),
        (ack(2, "armed", position=float("nan")), "position"),
        (ack(2, "fine"), "state"),
        (b"\xff", "not a version 1 acknowledgement"),
    ],
)
def test_bad_news_is_reported_even_when_good_news_follows(answered, reply, words):
    publisher, robot = answered
    publisher.send(command(2))
    for message in (ack(2, "armed"), reply, ack(2, "armed")):
        robot.send(message)
    wait_for(lambda: words in (publisher.poll().trouble or ""), "the report", timeout_s=20)
    wait_for(lambda: publisher.poll().ready)
