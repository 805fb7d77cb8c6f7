"""What the kernel knows of libzmq's connections, and of this process's memory."""

import ctypes
import fcntl
import mmap
import os
import socket
import struct
import sys
import termios
from contextlib import suppress
from ipaddress import IPv6Address
from typing import Any, Final

_IS_LINUX: Final = sys.platform == "linux"
"""Elsewhere connections are counted, and their bytes are not."""
_TCP_INFO: Final = 11
_RECEIVED_AND_UNSENT: Final = struct.Struct("=128xQ8xI")
"""`tcpi_bytes_received` and `tcpi_notsent_bytes`, in Linux's `struct tcp_info`."""
_NOWHERE: Final = bytes(16)
"""A `struct sockaddr` of the family `AF_UNSPEC`."""
_LIBC: Final = ctypes.CDLL(None)


class _Borrowed(socket.socket):
    """Never closed or duplicated. The number may by now be a journal's, whose locks would go."""

    def __del__(self) -> None:
        self.detach()


class TcpConnection:
    """Raises `OSError` unless the descriptor is still a connection to the given port."""

    def __init__(self, descriptor: int, port: int) -> None:
        self._socket = _Borrowed(socket.AF_INET, socket.SOCK_STREAM, 0, descriptor)
        self._ends = self._read_ends()
        ours, theirs = self._ends
        if not isinstance(ours, tuple) or ours[1] != port:
            raise OSError("the descriptor has been used again")
        self.address = address_of(theirs[0])

    def traffic(self) -> tuple[int, bool]:
        """The bytes received so far, and whether some wait for the other end to read."""
        if not _IS_LINUX:
            return 0, False
        try:
            info = self._socket.getsockopt(socket.IPPROTO_TCP, _TCP_INFO, _RECEIVED_AND_UNSENT.size)
            received, unsent = _RECEIVED_AND_UNSENT.unpack(info)
        except (OSError, struct.error):
            return 0, False
        return received, unsent > 0

    def bytes_in_kernel(self) -> int:
        """Received, and not yet read by libzmq."""
        try:
            waiting = fcntl.ioctl(self._socket, termios.FIONREAD, bytes(4))
        except OSError:
            return 0
        return int.from_bytes(waiting, sys.byteorder)

    def cut(self) -> None:
        """libzmq then closes the descriptor, and frees what it held for it."""
        with suppress(OSError):
            if self._read_ends() != self._ends:
                return
            # On Linux, connecting to no address resets it and drops what the kernel still holds.
            # After a mere shutdown, libzmq would first read all of that.
            if not _IS_LINUX or _LIBC.connect(self._socket.fileno(), _NOWHERE, len(_NOWHERE)):
                self._socket.shutdown(socket.SHUT_RDWR)

    def _read_ends(self) -> tuple[Any, Any]:
        return self._socket.getsockname(), self._socket.getpeername()


class Memory:
    def __init__(self) -> None:
        self._statm = os.open("/proc/self/statm", os.O_RDONLY) if _IS_LINUX else None
        self._trim = getattr(_LIBC, "malloc_trim", None)

    def resident_bytes(self) -> int:
        if self._statm is None:
            return 0
        return int(os.pread(self._statm, 64, 0).split()[1]) * mmap.PAGESIZE

    def give_back(self) -> None:
        """glibc keeps what is freed, and the next offender could fill that unnoticed."""
        if self._trim is not None:
            self._trim(0)

    def close(self) -> None:
        if self._statm is not None:
            os.close(self._statm)


def address_of(host: str) -> str:
    """Whoever has one IPv6 address has its whole /64."""
    if ":" not in host:
        return host
    address = IPv6Address(host.partition("%")[0])
    return str(address.ipv4_mapped or f"{IPv6Address(int(address) >> 64 << 64)}/64")
