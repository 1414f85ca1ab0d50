"""Runs a command, and prints its seconds and peak bytes.

Linux counts a parent's peak as its child's too, so the parent must be a small process like this.
"""

import json
import resource
import subprocess
import sys
import time

if __name__ == "__main__":
    start = time.perf_counter()
    status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
    peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(json.dumps({"wall": time.perf_counter() - start, "bytes": peak}))
    sys.exit(status)
