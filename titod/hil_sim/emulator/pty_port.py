"""A pseudo-terminal, with a symbolic link to it where the rig file expects its serial port."""

import asyncio
import contextlib
import fcntl
import os
import struct
import termios
import tty
from pathlib import Path

from titod.drivers.transport.exclusive import free_if_abandoned
from titod.errors import InputError, TitodError
from titod.hil_sim.emulator.responder import Bus, Wire

_CHUNK_BYTES = 4096
_FREEING_SECONDS = 0.1
_DEVICES = Path("/dev")
_TERMINALS = _DEVICES / "pts"
_OUTPUT_SPEED = 5  # its place in what tcgetattr returns
_REMEDY = 'to emulate, give [driver] a port of its own, such as "emulated.tty"'


class PtyPort:
    def __init__(self, wires: list[Wire], link: Path) -> None:
        self.name = str(link)
        self._wires = wires
        self._link = link
        self._loop = asyncio.get_running_loop()
        self._bus: Bus | None = None
        self._freeing: asyncio.TimerHandle | None = None

    def plug(self) -> None:
        """Starts to serve. Raises TitodError."""
        try:
            _make_room(self._link)
            self._open_terminal()
            self._link.symlink_to(self._terminal)
        except OSError as error:
            self.unplug()
            raise InputError(f"cannot create {self._link}: {error.strerror}; {_REMEDY}") from None

    def unplug(self) -> None:
        """Vanishes, as a device does whose cable is pulled. Harmless when unplugged."""
        if self._bus is None:
            return
        self._bus.close()
        self._bus = None
        with contextlib.suppress(OSError):
            if self._link.readlink() == self._terminal:
                self._link.unlink()
        if self._freeing is not None:
            self._freeing.cancel()
        self._loop.remove_reader(self._master)
        os.close(self._master)
        os.close(self._slave)

    def _open_terminal(self) -> None:
        # The slave stays open here too; without it the master would poll as hung up.
        self._master, self._slave = os.openpty()
        self._terminal = Path(os.ttyname(self._slave))
        self._bus = Bus(self._wires, self._send)
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        # Packet mode reports the flush with which a serial library opens a port.
        fcntl.ioctl(self._master, termios.TIOCPKT, struct.pack("i", 1))
        self._loop.add_reader(self._master, self._receive, self._bus)
        self._keep_free()

    def _keep_free(self) -> None:
        """A real port stops being exclusive when its program is killed, and this one must too."""
        free_if_abandoned(self._slave)
        self._freeing = self._loop.call_later(_FREEING_SECONDS, self._keep_free)

    def _receive(self, bus: Bus) -> None:
        try:
            packet = os.read(self._master, _CHUNK_BYTES)
        except BlockingIOError:
            return
        if packet[0] & termios.TIOCPKT_FLUSHREAD:
            for wire in self._wires:
                wire.note_opened()
        elif packet[0] == termios.TIOCPKT_DATA and self._baud_agrees():
            bus.feed(packet[1:])

    def _baud_agrees(self) -> bool:
        baud = self._wires[0].device.fixed_baud
        if baud is None:
            return True
        return bool(termios.tcgetattr(self._slave)[_OUTPUT_SPEED] == getattr(termios, f"B{baud}"))

    def _send(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):  # nobody is reading, so the bytes are lost
            os.write(self._master, data)


def _make_room(link: Path) -> None:
    """Removes only a link whose terminal is gone, as a killed emulator leaves it."""
    folder = link.parent.resolve()
    if folder.is_relative_to(_DEVICES) and not folder.is_relative_to(_DEVICES / "shm"):
        raise InputError(f"{link} is the place of a real device; {_REMEDY}")
    if not os.path.lexists(link):
        folder.mkdir(parents=True, exist_ok=True)
        return
    if not link.is_symlink() or link.readlink().parent != _TERMINALS:
        raise InputError(f"{link} exists, and is not an emulator's; {_REMEDY}")
    # Terminal numbers are used again: one that is younger than the link is someone else's.
    if link.exists() and link.stat().st_ctime_ns <= link.lstat().st_mtime_ns:
        raise TitodError(f"{link} is served already; stop that emulator, or change [driver] port")
    link.unlink()
