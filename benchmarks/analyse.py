"""The command ``krigeboard analyse de-pm10`` with its report, as a user waits for it."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path


def main() -> None:
    """Print when each model's scores, the answer and the report came."""
    with tempfile.TemporaryDirectory() as folder:
        command = [str(Path(sys.executable).with_name("krigeboard")), "analyse", "de-pm10"]
        start = time.perf_counter()
        with subprocess.Popen(
            [*command, "--report", f"{folder}/report.html"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            print("| Step | Seconds from the start |\n|---|---|")
            for line in process.stderr or ():
                print(f"| {line.strip()} | {time.perf_counter() - start:.1f} |", flush=True)
        print(f"| The map and the report | {time.perf_counter() - start:.1f} |")
    sys.exit(process.returncode)


if __name__ == "__main__":
    main()
