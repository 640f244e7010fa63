"""What some tests need from outside the project."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def tool(*names):
    """Return the path of a system tool. Without it the test is skipped by name; in CI it fails."""
    for name in names:
        if path := shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])):
            return path
    outcome = pytest.fail if os.environ.get("CI") else pytest.skip
    raise outcome.Exception(f"needs the system tool {names[0]}")


def shared(relative):
    """Return a path in the folder of real data beside the checkout. Without it the test is skipped by name."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}")
    return path
