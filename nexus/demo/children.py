"""The demo's child processes."""

import multiprocessing
import os
import sys
from importlib import import_module
from pathlib import Path

# Importing these takes far longer than starting a service, so one process imports them and the others fork from it.
_SHARED_IMPORTS = ["nexus.cli", "nexus.commands.files", "nexus.demo.trams", "federation.app"]
_STOP_S = 5

if sys.platform == "linux":
    _CONTEXT = multiprocessing.get_context("forkserver")
    _CONTEXT.set_forkserver_preload(_SHARED_IMPORTS)
else:
    _CONTEXT = multiprocessing.get_context("spawn")


def warm_up() -> None:
    """Begin the shared imports, while the caller does something else."""
    if sys.platform == "linux":
        from multiprocessing import forkserver

        forkserver.ensure_running()


class Child:
    """Runs a module's `main` with arguments, in a process whose messages go to a log.

    Unless it `takes_settings`, it has only the user's token: a name or a public address cannot be that of them all.
    """

    def __init__(self, name: str, folder: Path, module: str, *arguments: object, takes_settings: bool = False) -> None:
        self.name = name
        self.log = folder / f"{name}.log"
        self.log.write_bytes(b"")
        work = (module, list(map(str, arguments)), self.log, takes_settings)
        self._process = _CONTEXT.Process(target=_run, args=work, name=name)
        self._process.start()

    @property
    def has_stopped(self) -> bool:
        return not self._process.is_alive()

    def last_words(self) -> str:
        lines = self.log.read_text("utf-8", "replace").strip().splitlines()
        return f"{self.name} has stopped: {lines[-1] if lines else 'it gave no reason'}"


def _run(module: str, arguments: list[str], log: Path, takes_settings: bool) -> None:
    if not takes_settings:
        for name in [name for name in os.environ if name.startswith("NEXUS_") and name != "NEXUS_TOKEN"]:
            del os.environ[name]
    with log.open("ab") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    sys.argv = [module, *arguments]
    import_module(module).main()


def stop(children: list[Child]) -> None:
    """Ask all to stop, and end any that does not."""
    for child in children:
        child._process.terminate()
    for child in children:
        child._process.join(_STOP_S)
        child._process.kill()
        child._process.join()
