"""Ties a role's process to its supervisor, and the processes that it starts to the role."""

import ctypes
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import Future

_GRACE_S = 4.0
_guards: list[subprocess.Popen[bytes]] = []


def watch_parent() -> Future[None]:
    """Done when standard input closes, as on the parent's death. Soon after that the process ends anyway.

    It reads a copy, since on Windows a library that looks at standard input as it loads would wait for
    the read to end. OpenBLAS does so (numpy#24290).
    """
    pipe, closed = os.dup(0), Future[None]()
    os.dup2(nothing := os.open(os.devnull, os.O_RDONLY), 0)
    os.close(nothing)

    def watch() -> None:
        while os.read(pipe, 1):
            pass
        closed.set_result(None)
        time.sleep(_GRACE_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    return closed


def take_children_along() -> None:
    """However this process ends, those that it starts end with it. It must lead its own process group."""
    if sys.platform == "win32":
        from ctypes import wintypes

        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.CreateJobObjectW.restype = wintypes.HANDLE
        job, this_process = wintypes.HANDLE(kernel.CreateJobObjectW(None, None)), wintypes.HANDLE(-1)
        # JOBOBJECT_EXTENDED_LIMIT_INFORMATION on 64 bits, with LimitFlags = KILL_ON_JOB_CLOSE.
        extended, limits = 9, (wintypes.DWORD * 36)(0, 0, 0, 0, 0x2000)
        if not (
            kernel.SetInformationJobObject(job, extended, limits, ctypes.sizeof(limits))
            and kernel.AssignProcessToJobObject(job, this_process)
        ):
            raise ctypes.WinError(ctypes.get_last_error())
    else:  # a shell waits for our end of its pipe to close, and kills the group
        _guards.append(subprocess.Popen(["/bin/sh", "-c", "read _; kill -KILL 0"], stdin=subprocess.PIPE))
