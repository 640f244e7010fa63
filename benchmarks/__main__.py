"""Runs every benchmark at its full size, one after the other."""

import subprocess
import sys

TOPICS = """serving ogc_api maps scale register crowding joins statistics history versions
loading matching generalization location routing engines"""

for topic in TOPICS.split():
    print(f"\n== {topic}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{topic}"], check=True)
