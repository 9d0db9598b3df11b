"""A TCP relay on loopback, which can fail as a computer does when it loses power."""

import select
import socket
import threading
from contextlib import ExitStack, suppress


class Cable:
    """Leads from `endpoint` to the ZeroMQ endpoint `host`."""

    def __init__(self, host):
        self._host, self._sockets = ("127.0.0.1", int(host.rpartition(":")[2])), ExitStack()
        self._server = self._sockets.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.endpoint = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self._peers, self._closing = {}, False
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()

    def forget_connections(self):
        """They stay open and carry nothing more. New ones work."""
        self._peers = {}

    def close(self):
        self._closing = True
        self._thread.join()
        self._sockets.close()

    def _relay(self):
        while not self._closing:
            peers = self._peers
            for ready in select.select([self._server, *peers], [], [], 0.05)[0]:
                if ready is self._server:
                    near = self._sockets.enter_context(ready.accept()[0])
                    far = self._sockets.enter_context(socket.create_connection(self._host))
                    self._peers.update({near: far, far: near})
                    continue
                with suppress(ConnectionError):
                    if data := ready.recv(65536):
                        peers[ready].sendall(data)
                        continue
                del peers[ready]
