"""Runs `nexus` in a process forked from one that has its libraries loaded. Importing them is most of a start."""

import multiprocessing
import os
import signal
import subprocess
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    ["nexus.cli", "nexus.commands.files", "federation.app", "location_service.app", "spatial_model_server.opening"]
)


def _run(arguments, streams, environment, folder):
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    for number, path in enumerate(streams):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT if number else os.O_RDONLY), number)
    sys.stdin, sys.argv = open(0, encoding="utf-8"), ["nexus", *arguments]  # noqa: SIM115
    from nexus.cli import main

    main()


class Forked:
    """What the tests use of `subprocess.Popen`. The streams are the paths of standard input, output and error."""

    def __init__(self, arguments, streams, cwd):
        self.args = list(map(str, arguments))
        self._process = _CONTEXT.Process(target=_run, args=(self.args, streams, dict(os.environ), cwd))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)
