"""With this folder on PYTHONPATH, a process and its children lack what Windows lacks."""

import asyncio
import mmap
import os
import signal
import sys

import filelock  # noqa: F401  (loaded while fcntl is there, as Windows has locks of its own)

for module in "resource", "fcntl", "pwd", "grp", "termios":
    sys.modules[module] = None

ABSENT = {
    os: "sysconf getuid geteuid getgid sched_getaffinity fork setsid killpg fchmod chown pread "
    "statvfs getloadavg O_NOFOLLOW O_DIRECTORY",
    signal: "SIGHUP SIGUSR1 SIGALRM SIGBUS alarm setitimer",
    mmap: "MADV_DONTNEED MAP_PRIVATE MAP_SHARED PROT_READ",
}
for owner, names in ABSENT.items():
    for name in names.split():
        vars(owner).pop(name, None)

# What remains is the base class's method, which raises NotImplementedError.
del asyncio.SelectorEventLoop.add_signal_handler
