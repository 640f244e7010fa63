"""The wheel holds all that a service reads at run time."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from tests.support import needs
from tests.support.needs import ROOT

PACKAGES = ("awm", "federation", "location_service", "nexus", "service_interface", "spatial_model_server")


def test_the_wheel_holds_every_file_and_no_stray_top_level_name(tmp_path):
    uv = shutil.which("uv", path=Path(sys.executable).parent) or needs.tool("uv")
    subprocess.run([uv, "build", "--quiet", "--wheel", "--out-dir", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}

    def files(folder):
        found = (path for path in (ROOT / folder).rglob("*") if path.is_file() and "__pycache__" not in path.parts)
        return {path.relative_to(ROOT).as_posix() for path in found}

    data = {f"awm/_data/{name}" for folder in ("schemas", "xslt") for name in files(folder)}
    assert packed == data.union(*map(files, PACKAGES))
