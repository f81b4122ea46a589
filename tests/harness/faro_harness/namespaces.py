"""Network namespaces, which keep programs that listen on every interface off the real ones."""

import contextlib
import ctypes
import fcntl
import socket
import struct
from collections.abc import Iterator
from pathlib import Path

_CLONE_NEWNET = 0x40000000
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1


def _call(function: str, *arguments: int) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments, _CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "cannot change the network namespace, which needs root")


@contextlib.contextmanager
def _excursion() -> Iterator[None]:
    with Path("/proc/thread-self/ns/net").open() as home:
        try:
            yield
        finally:
            _call("setns", home.fileno())


@contextlib.contextmanager
def inside(name: str) -> Iterator[None]:
    """Sockets, threads and processes that this thread makes meanwhile are in the named one."""
    with _excursion(), Path("/run/netns", name).open() as there:
        _call("setns", there.fileno())
        yield


@contextlib.contextmanager
def loopback_only() -> Iterator[None]:
    """The same for a new one, in which every port is free. It ends with its last process."""
    with _excursion():
        _call("unshare")
        with socket.socket() as any_socket:
            fcntl.ioctl(any_socket, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
        yield
