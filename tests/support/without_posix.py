"""Runs `-m gradless ARGUMENTS` or `-c CODE` with what Windows lacks taken away, and with its rules for files.

It is a stand-in on a POSIX system. It shows that gradless needs none of these things, not that it runs on Windows.
"""

import asyncio
import contextlib
import errno
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

MODULES = "fcntl grp pty pwd resource syslog termios tty"
OS_NAMES = """
chown fchmod fchown fdatasync fork getegid geteuid getgid getloadavg getpgid getpgrp getuid killpg lockf mkfifo nice
posix_fallocate pread pwrite readv sched_getaffinity setpgid setsid statvfs sync writev
O_CLOEXEC O_DIRECTORY O_DSYNC O_NOFOLLOW O_NONBLOCK O_SYNC
"""
SIGNAL_NAMES = "SIGALRM SIGCHLD SIGCONT SIGHUP SIGKILL SIGPIPE SIGQUIT SIGSTOP SIGUSR1 SIGUSR2 alarm pthread_sigmask"
O_BINARY = 2**30

real_open, real_write, real_popen = os.open, os.write, subprocess.Popen.__init__
text_descriptors = set()


def open_as_windows(path, flags, *arguments, **options):
    if Path(os.fsdecode(path)).is_dir():
        raise PermissionError(errno.EACCES, "Permission denied", str(path))
    descriptor = real_open(path, flags & ~O_BINARY, *arguments, **options)
    (text_descriptors.discard if flags & O_BINARY else text_descriptors.add)(descriptor)
    return descriptor


def write_as_windows(descriptor, data):
    if descriptor not in text_descriptors:
        return real_write(descriptor, data)
    real_write(descriptor, bytes(data).replace(b"\n", b"\r\n"))
    return len(data)


def is_open(path):
    for descriptor in range(3, 256):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), Path(os.fsdecode(path)).stat()):
                return True
    return False


def keep_open_files(event, arguments):
    paths = {"os.rename": arguments[:2], "os.remove": arguments[:1]}.get(event, ())
    if any(map(is_open, paths)):
        raise PermissionError(errno.EACCES, "The file is being used by another process", str(paths[-1]))


def popen_as_windows(self, *arguments, **options):
    if options.get("process_group") is not None or any(map(options.get, ("pass_fds", "preexec_fn"))):
        raise ValueError("not supported on Windows")
    real_popen(self, *arguments, **options)


def not_implemented(*_):
    raise NotImplementedError


class ProactorLike(asyncio.SelectorEventLoop):
    add_reader = add_writer = not_implemented


def hide_posix():
    sys.modules.update(dict.fromkeys(MODULES.split()))
    for module, names in ((os, OS_NAMES), (signal, SIGNAL_NAMES)):
        for name in names.split():
            delattr(module, name)
    os.O_BINARY, os.open, os.write, subprocess.Popen.__init__ = (
        O_BINARY,
        open_as_windows,
        write_as_windows,
        popen_as_windows,
    )
    tempfile.TemporaryFile = lambda: os.fdopen(os.memfd_create("temporary"), "w+b")
    asyncio.SelectorEventLoop.add_signal_handler = not_implemented
    asyncio.get_event_loop_policy()._loop_factory = ProactorLike
    sys.addaudithook(keep_open_files)
    # Text files are not UTF-8 there unless the code says so. This needs -X warn_default_encoding.
    warnings.filterwarnings("error", category=EncodingWarning, module="gradless")


COMMAND = [sys.executable, "-P", "-X", "warn_default_encoding", __file__]

if __name__ == "__main__":
    hide_posix()
    kind, target, *rest = sys.argv[1:]
    sys.argv[1:] = rest
    runpy.run_module(target, run_name="__main__") if kind == "-m" else exec(target)
