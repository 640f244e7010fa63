"""Runs every benchmark at its full size, one after the other."""

import subprocess
import sys
import time

TOPICS = """serving ogc_api maps scale register crowding joins statistics history versions
loading matching generalization location routing engines"""

failed = []
for topic in TOPICS.split():
    print(f"\n== {topic}", flush=True)
    start = time.monotonic()
    if subprocess.run([sys.executable, "-m", f"benchmarks.{topic}"], check=False).returncode:
        failed.append(topic)
    print(f"({time.monotonic() - start:.0f} s)", flush=True)
if failed:
    sys.exit(f"failed: {', '.join(failed)}")
