"""Links with a delay and a rate, on loopback."""

import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from faro_benches.programs import NATIVE
from faro_harness.cluster import Node
from faro_harness.process import Process


def reserve_address(until: ExitStack) -> str:
    """A bound socket keeps the system from giving the port away, yet lets another listen on it."""
    holder = until.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return f"127.0.0.1:{holder.getsockname()[1]}"


@contextmanager
def relay(
    folder: Path, routes: Mapping[str, str], round_trip_ms: float, rate: float = float("inf")
) -> Iterator[None]:
    """Each server of `routes` is also reached at its relay's address, and all share the rate."""
    shape = ("--round-trip-ms", str(round_trip_ms), "--bytes-per-second", str(rate))
    process = Process(
        [NATIVE, "relay", *shape, *map("=".join, routes.items())], folder / "relay.log"
    )
    try:
        process.listening_address()
        yield
    finally:
        process.kill()


@contextmanager
def detour(
    servers: Sequence[Node], round_trip_ms: float, rate: float = float("inf")
) -> Iterator[list[str]]:
    """One link for `push` to these servers. Gives the arguments that make it use the link."""
    with ExitStack() as link:
        routes = {server.address: reserve_address(link) for server in servers}
        link.enter_context(relay(servers[0].folder, routes, round_trip_ms, rate))
        yield [f"--via={server}={address}" for server, address in routes.items()]


@contextmanager
def detours(servers: Sequence[Node], rates: Sequence[float]) -> Iterator[list[str]]:
    """The same with a link for each server, at a round trip of 2 ms."""
    with ExitStack() as links:
        pairs = zip(servers, rates, strict=True)
        yield [links.enter_context(detour([server], 2, rate))[0] for server, rate in pairs]


@contextmanager
def silence(address: str) -> Iterator[None]:
    """Linux drops the packets for a listener whose queue is full, as if its host were gone."""
    host, port = address.split(":")
    with (
        socket.create_server((host, int(port)), backlog=0),
        socket.create_connection((host, int(port))),
    ):
        yield
