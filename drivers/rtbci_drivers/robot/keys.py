"""Files that hold a CURVE key pair."""

from pathlib import Path
from typing import Literal

import tomli_w
import zmq

from rtbci.common.errors import UserError
from rtbci.common.settings import Settings
from rtbci.common.storage import write_atomically
from rtbci.common.toml_file import load_settings
from rtbci_drivers.robot.settings import CurveKey


class KeyPair(Settings):
    version: Literal[1] = 1
    public_key: CurveKey
    secret_key: CurveKey


def make_keys(path: Path) -> None:
    """Write a new pair to a file that only its owner can read."""
    public, secret = zmq.curve_keypair()
    pair = KeyPair(public_key=public.decode(), secret_key=secret.decode())
    write_atomically(path, tomli_w.dumps(pair.model_dump()).encode())


def load_keys(path: Path) -> KeyPair:
    pair = load_settings(path, KeyPair)
    try:
        matching = zmq.curve_public(pair.secret_key.encode()).decode() == pair.public_key
    except zmq.ZMQError:
        matching = False
    if not matching:
        raise UserError(f"The two keys in {path} are no pair. Make a new file with `rtbci keys`.")
    return pair
