"""Loopback ports that stay ours while their server is down."""

import socket

LOOPBACK = "127.0.0.1"


def reserve_port() -> socket.socket:
    """A bound socket that never listens.

    While it is open, the system hands its port to nobody else and connections to it are refused, yet a server that
    sets SO_REUSEADDR can listen there, stop, and listen again.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((LOOPBACK, 0))
    return holder


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
