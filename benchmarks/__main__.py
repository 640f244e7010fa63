"""Runs every benchmark at its full size, one after the other."""

import subprocess
import sys

for topic in ("serving", "ogc_api", "maps", "loading", "matching", "generalization", "location", "routing"):
    print(f"\n== {topic}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{topic}"], check=True)
