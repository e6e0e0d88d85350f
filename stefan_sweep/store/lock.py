"""One writer at a time for a results folder, from whichever machine.

`flock` dies with its process, but some shared disks keep it to one node, or have none. So a writer
also leaves a *claim*: a file with its host and process id, which it touches at each heartbeat for
as long as it lives.
"""

import fcntl
import json
import os
import socket
import threading
import time
import uuid
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path

import psutil

from stefan_sweep.basics.console import notice
from stefan_sweep.basics.errors import StefanSweepError
from stefan_sweep.store.disk import writing
from stefan_sweep.store.layout import Layout

BEAT_SECONDS = 1.0
# A claim that has not been touched for so long is a dead run's.
DEAD_SECONDS = 30.0
# However old a claim looks, it is watched for a few beats, since the clocks of nodes may differ.
WATCHED_BEATS = 3


def is_locked(file: Path) -> bool:
    """Whether a process holds an exclusive `flock` on the file."""
    try:
        with file.open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def is_in_use(layout: Layout) -> bool:
    """Whether a live run holds the results folder. Asking writes nothing."""
    return is_locked(layout.lock) or any(map(_is_alive, _claims(layout)))


class ResultsLock(AbstractContextManager):
    """The sole right to write to a results folder, until it is closed or this process dies."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._closed = layout, threading.Event()
        self._claim = layout.lock.with_name(f"{layout.lock.name}.{uuid.uuid4().hex}")
        with ExitStack() as held, writing(layout.root):
            layout.root.mkdir(parents=True, exist_ok=True)
            self._take_flock(held)
            held.callback(self._withdraw)
            # We claim before we look, so that of two runs that start together one sees the other.
            self._claim.write_text(json.dumps([*_machine(), os.getpid()]), "utf-8")
            threading.Thread(target=self._beat, name="claim", daemon=True).start()
            for other in set(_claims(layout)) - {self._claim}:
                if _is_alive(other):
                    host, _, process = _holder(other)
                    raise self._refusal(process and f"process {process} on {host}")
                other.unlink(missing_ok=True)
            self._held = held.pop_all()

    def _take_flock(self, held: ExitStack) -> None:
        lock = held.enter_context(self._layout.lock.open("a+", encoding="utf-8"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise self._refusal(self._layout.lock.read_text("utf-8").strip()) from None
        except OSError:  # this disk has no locks, and the claim must do
            return
        lock.truncate(0)
        lock.write(f"process {os.getpid()} on {socket.gethostname()}")
        lock.flush()

    def _refusal(self, holder: object) -> StefanSweepError:
        return StefanSweepError(
            f"The results folder {self._layout.root} is in use by another run "
            f"({holder or 'a process that has just started'}). "
            "Wait for it to end, or choose another folder with the key results."
        )

    def _beat(self) -> None:
        claim = self._claim.absolute()
        while not self._closed.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(claim)

    def _withdraw(self) -> None:
        self._closed.set()
        with suppress(OSError):
            self._claim.unlink()

    def check(self) -> None:
        """Fail if the claim is gone, as when this run was suspended and then taken for dead."""
        if not self._claim.exists():
            raise StefanSweepError(
                f"This run has lost its hold on {self._layout.root}: the folder was removed, or "
                "a run on another machine took it while this one stood still. Run again."
            )

    def close(self) -> None:
        self._held.close()

    def __exit__(self, *exception: object) -> None:
        self.close()


def _claims(layout: Layout) -> list[Path]:
    return list(layout.root.glob(f"{layout.lock.name}.{'[0-9a-f]' * 32}"))


def _machine() -> tuple[str, str]:
    """This machine's host name and boot id. Two nodes may share the name, but never the id."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
    except OSError:
        boot = ""
    return socket.gethostname(), boot


def _holder(claim: Path) -> tuple[str, str, int]:
    """The host name, boot id and process id in a claim. They are blank if it cannot be read."""
    try:
        host, boot, process = json.loads(claim.read_bytes())
        return str(host), str(boot), int(process)
    except (OSError, ValueError, TypeError):
        return "", "", 0


def _is_alive(claim: Path) -> bool:
    """Whether a claim's run still lives. It may wait up to DEAD_SECONDS for a heartbeat."""
    host, boot, process = _holder(claim)
    if (host, boot) == _machine() and not _is_running(process):
        return False
    try:
        first = _touched(claim)
        left = min(DEAD_SECONDS - (time.time() - first), DEAD_SECONDS)
        began, is_told = time.monotonic(), False
        while (waited := time.monotonic() - began) < max(left, WATCHED_BEATS * BEAT_SECONDS):
            if waited > WATCHED_BEATS * BEAT_SECONDS and not is_told:
                notice(f"A run on {host} has fallen silent. Waiting {left - waited:.0f} s for it.")
                is_told = True
            time.sleep(BEAT_SECONDS / 10)
            if _touched(claim) != first:
                return True
    except OSError:  # the run has just ended, and removed its claim
        pass
    return False


def _is_running(process: int) -> bool:
    try:
        return psutil.Process(process).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _touched(claim: Path) -> float:
    """When a claim was last touched. Opening it makes a network disk ask its server for that."""
    with claim.open("rb") as file:
        return os.fstat(file.fileno()).st_mtime
