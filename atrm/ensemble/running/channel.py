"""Messages between a worker and its runner.

Unlike `multiprocessing.Pipe` it reads many at a time, which matters when runs take microseconds.
"""

import pickle
import select
import socket
import struct
import threading
import time
from collections import deque
from typing import Any

_HEADER = struct.Struct("Q")
_GATHER_SECONDS = 0.001


class Channel:
    def __init__(self, connection: socket.socket) -> None:
        connection.set_inheritable(False)
        self._socket, self._sending = connection, threading.Lock()
        self._poller = select.poll()
        self._poller.register(connection, select.POLLIN)
        self._bytes = bytearray()
        self._messages: deque[tuple[Any, ...]] = deque()

    def send(self, *message: Any) -> None:
        pickled = pickle.dumps(message)
        with self._sending:
            self._socket.sendall(_HEADER.pack(len(pickled)) + pickled)

    def receive(self, timeout: float) -> tuple[Any, ...] | None:
        """The next message, or None after `timeout` seconds of silence. Raises EOFError at the end."""
        if not self._messages:
            time.sleep(_GATHER_SECONDS)
        while not self._messages and self._poller.poll(1000 * timeout):
            if not (block := self._socket.recv(2**20)):
                raise EOFError
            self._bytes += block
            self._parse()
        return self._messages.popleft() if self._messages else None

    def _parse(self) -> None:
        start = 0
        while (body := start + _HEADER.size) <= len(self._bytes):
            end = body + _HEADER.unpack_from(self._bytes, start)[0]
            if end > len(self._bytes):
                break
            self._messages.append(pickle.loads(self._bytes[body:end]))
            start = end
        del self._bytes[:start]
