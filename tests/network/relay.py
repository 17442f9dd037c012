"""A TCP relay on loopback that counts bytes, and can cut, freeze or slow its connections."""

import socket
import threading
import time
from contextlib import suppress


class Relay:
    def __init__(self, port):
        self._target = ("127.0.0.1", port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.carried = {"up": bytearray(), "down": bytearray()}
        self.connections = 0
        self.frozen = False  # swallow everything, as a dead link does
        self.upload_rate = None  # bytes a second
        self.download_rate = None
        self._sockets = []
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._sockets.append(self._listener)
        self.cut()

    def cut(self):
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def frames(self, direction):
        """The type and payload of each HTTP/2 frame, while there has been one connection."""
        data, start = bytes(self.carried[direction]), 24 * (direction == "up")  # the preface
        while start + 9 <= len(data):
            end = start + 9 + int.from_bytes(data[start : start + 3])
            yield data[start + 3], data[start + 9 : end]
            start = end

    def message_sizes(self, direction):
        """Of the gRPC messages in the DATA frames: each has a flag byte and a four-byte length."""
        data = b"".join(payload for kind, payload in self.frames(direction) if kind == 0)
        sizes = []
        while data:
            sizes.append(int.from_bytes(data[1:5]))
            data = data[5 + sizes[-1] :]
        return sizes

    def pings(self):
        return sum(kind == 6 for kind, _ in self.frames("up"))

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                try:
                    far = socket.create_connection(self._target)
                except OSError:  # the center is down for now
                    near.close()
                    continue
                self._sockets += [near, far]
                self.connections += 1
                for route in (near, far, "up"), (far, near, "down"):
                    threading.Thread(target=self._pump, args=route, daemon=True).start()

    def _pump(self, source, sink, direction):
        with suppress(OSError):
            while data := source.recv(4096 if self.upload_rate or self.download_rate else 65536):
                if rate := self.upload_rate if direction == "up" else self.download_rate:
                    time.sleep(len(data) / rate)
                if not self.frozen:
                    self.carried[direction] += data
                    sink.sendall(data)
        if not self.frozen:
            with suppress(OSError):
                sink.shutdown(socket.SHUT_RDWR)
