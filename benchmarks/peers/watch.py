"""Run a command, and print when it began, its exit status and its peak memory as JSON.

    python watch.py SECONDS ANSWER_FILE COMMAND...

The command is stopped after SECONDS, unless it has written ANSWER_FILE. This is a process of its own, and
imports little, because a child's peak memory starts from the size of its parent.
"""

import json
import os
import resource
import subprocess
import sys
import time


def watch(seconds, answer_file, command):
    began, stopped = time.time(), None
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr) as child:
        try:
            child.wait(seconds)
        except subprocess.TimeoutExpired:
            if not os.path.exists(answer_file):
                stopped = time.time()
                child.kill()
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"began": began, "stopped": stopped, "status": child.returncode, "megabytes": peak / 1e6}


if __name__ == "__main__":
    print(json.dumps(watch(float(sys.argv[1]), sys.argv[2], sys.argv[3:])))
