"""Run code that may crash or hang, such as a mesher or a file reader, in a process of its own.

The process is kept between calls, so its imports are paid once. It must never start MPI.
"""

import atexit
import os
import pickle
import socket
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

_CALLS_PER_PROCESS = 40  # bounds whatever the meshers leak


class IsolatedFailure(RuntimeError):
    """The isolated process crashed, or ran out of time."""


class _Worker:
    def __init__(self) -> None:
        self.calls = 0
        # A socket and not a pipe: writing to a dead pipe is a signal, on which PETSc aborts.
        self.channel, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,  # Ctrl-C is the parent's to handle
            )

    def call(self, function: Callable[..., Any], args: tuple, timeout: float) -> tuple[bool, Any]:
        self.calls += 1
        self.channel.settimeout(timeout)
        request = pickle.dumps((os.getcwd(), pickle.dumps((function, args))))
        try:
            self.channel.sendall(request, getattr(socket, "MSG_NOSIGNAL", 0))
            with self.channel.makefile("rb") as answers:
                return pickle.load(answers)
        except TimeoutError:
            raise IsolatedFailure(f"gave no answer in {timeout:g} seconds") from None
        except (EOFError, ConnectionError, pickle.UnpicklingError):
            raise IsolatedFailure(f"crashed with status {self.process.wait()}") from None

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self.channel.close()


_idle: list[_Worker] = []


def isolated[T](function: Callable[..., T], *args: Any, timeout: float) -> T:
    """Return `function(*args)` or raise its error; a crash or a hang is an `IsolatedFailure`."""
    if os.environ.get("TUMOUR_DOLFINX_ISOLATED") == str(os.getpid()):
        return function(*args)
    if _idle and _idle[-1].process.poll() is not None:
        _idle.pop().stop()
    worker = _idle.pop() if _idle else _Worker()
    try:
        succeeded, answer = worker.call(function, args, timeout)
    except BaseException:
        worker.stop()
        raise
    if succeeded and worker.calls < _CALLS_PER_PROCESS:
        _idle.append(worker)
    else:
        worker.stop()
    if not succeeded:
        raise answer
    return answer


@atexit.register
def release() -> None:
    """End the idle process, and free its memory."""
    while _idle:
        _idle.pop().stop()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _serve() -> None:
    os.environ["TUMOUR_DOLFINX_ISOLATED"] = str(os.getpid())
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(0), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # a library may prompt, and must not read ours
    while requests.peek(1):
        folder, request = pickle.load(requests)
        try:
            os.chdir(folder)
            function, args = pickle.loads(request)
            answer = pickle.dumps((True, function(*args)), 5)  # this one copies no array twice
        except Exception as error:
            error.add_note(traceback.format_exc())
            answer = pickle.dumps((False, error))
        answers.write(answer)
        answers.flush()


if __name__ == "__main__":
    _serve()
