"""A TCP relay on loopback, which a test can cut."""

import contextlib
import socket
import threading


class Relay:
    def __init__(self, target):
        host, port = target.split(":")
        self._target = (host, int(port))
        self._sockets = [socket.create_server(("127.0.0.1", 0))]
        self.address = f"127.0.0.1:{self._sockets[0].getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        for one in self._sockets:
            with contextlib.suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                pair = self._sockets[0].accept()[0], socket.create_connection(self._target)
                self._sockets += pair
                for source, sink in (pair, pair[::-1]):
                    threading.Thread(target=_pump, args=(source, sink), daemon=True).start()


def _pump(source, sink):
    with contextlib.suppress(OSError):
        while data := source.recv(1 << 16):
            sink.sendall(data)
