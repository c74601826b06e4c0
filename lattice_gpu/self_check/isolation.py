"""Calling a function in a process of its own, so that a crash in a driver ends only that one.

It uses no `multiprocessing`, which would fork or else import the caller's main script again.
"""

import json
import os
import queue
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

import psutil

from lattice_gpu.errors import LatticeWarning

Send = Callable[[str, Any], None]

# This mark sets the child's messages apart from whatever a library prints.
_MARK = "lattice-gpu message: "
_WARNING = "warning"
# On Windows, Ctrl-C does not interrupt a wait that has no end.
_WAIT_SECONDS = 0.2


class CrashError(Exception):
    """A child process crashed or gave a nonzero exit code. The message says how it ended."""


def run_isolated(function: Callable[..., None], arguments: Iterable[Any], receive: Send) -> None:
    """Call `function(send, *arguments)`. Each `send(kind, value)` there is a `receive` here.

    The arguments and the values travel as JSON.
    """
    call = json.dumps([os.getpid(), function.__module__, function.__name__, list(arguments)])
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, call],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        errors="replace",
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        # Ctrl-C must reach this process alone, or the child would print a traceback.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    ) as child:
        try:
            for line in _interruptibly(child.stdout or ()):
                _deliver(line, receive)
            child.wait()
        finally:
            child.kill()
    if child.returncode:
        raise CrashError(_ending(child.returncode))


def _interruptibly(lines: Iterable[str]) -> Iterator[str]:
    arrived: queue.SimpleQueue[str | None] = queue.SimpleQueue()

    def read() -> None:
        try:
            for line in lines:
                arrived.put(line)
        except ValueError:  # the pipe was closed after an interruption
            pass
        finally:
            arrived.put(None)

    threading.Thread(target=read, daemon=True).start()
    while True:
        try:
            line = arrived.get(timeout=_WAIT_SECONDS)
        except queue.Empty:
            continue
        if line is None:
            return
        yield line


def _deliver(line: str, receive: Send) -> None:
    printed, _, message = line.partition(_MARK)
    print(printed, end="", file=sys.stderr)
    # A crash may cut the last message short.
    if message.endswith("\n"):
        kind, value = json.loads(message)
        if kind == _WARNING:
            warnings.warn(value, LatticeWarning, stacklevel=1)
        else:
            receive(kind, value)


def _ending(code: int) -> str:
    if code < 0:
        names = {one.value: one.name for one in signal.Signals}
        return f"signal {names.get(-code, -code)} ({signal.strsignal(-code)})"
    # Windows has no signals, and gives a status such as 0xC0000005 for a bad access.
    return f"status 0x{code:08X}" if code > 255 else f"exit code {code}"


def _send(kind: str, value: Any) -> None:
    sys.stdout.write(f"{_MARK}{json.dumps([kind, value])}\n")
    sys.stdout.flush()


def _end_with(parent: int) -> None:
    """End this process when its parent ends, or it would keep the device for minutes.

    A parent that is killed cannot stop its child.
    """
    with suppress(psutil.NoSuchProcess):
        psutil.Process(parent).wait()
    os._exit(1)


def _serve(parent: int, module: str, name: str, arguments: list[Any]) -> None:
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    warnings.showwarning = lambda message, *_, **__: _send(_WARNING, str(message))
    getattr(import_module(module), name)(_send, *arguments)


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))
