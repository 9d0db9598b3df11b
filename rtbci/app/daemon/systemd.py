"""Telling systemd that the daemon is ready, and still alive."""

import contextlib
import os
import socket


def notify(text: str) -> None:
    """Send `READY=1`, `WATCHDOG=1` or the like. Never blocks or raises. Does nothing outside systemd."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address or not hasattr(socket, "AF_UNIX"):
        return
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto(text.encode(), "\0" + address[1:] if address.startswith("@") else address)
