"""Peak memory of `gapwatch replay` on time-ordered files of growing length.

python -m benchmarks.long_file [MILLIONS ...]

The default, 10 and 100 million readings, needs about 6 GB of temporary disk space.
"""

import os
import random
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

SENSORS = 100
START = datetime(2026, 1, 1)


def write(path: Path, readings: int) -> None:
    """A long CSV, with a reading of each sensor each second."""
    rng = random.Random(0)
    seconds = [
        "".join(f"@,s{sensor},{rng.gauss(50, 5):.2f}\n" for sensor in range(SENSORS))
        for _ in range(1_000)
    ]
    with path.open("w") as file:
        file.write("time,sensor,value\n")
        for second in range(readings // SENSORS):
            time = START + timedelta(seconds=second)
            file.write(rng.choice(seconds).replace("@", f"{time.isoformat()}Z"))


def replay(readings: int) -> tuple[float, float]:
    """Peak resident MB, and CPU seconds."""
    with TemporaryDirectory() as folder:
        write(path := Path(folder, "readings.csv"), readings)
        arguments = ["replay", str(path), "--bin", "1m", "--out", f"{folder}/out"]
        child = subprocess.Popen([sys.executable, "-m", "gapwatch", *arguments], stdout=sys.stderr)
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit("replay failed")
    unit = 1 if sys.platform == "darwin" else 1_024
    return usage.ru_maxrss * unit / 1e6, usage.ru_utime + usage.ru_stime


def main() -> None:
    sizes = [int(size) for size in sys.argv[1:]] or [10, 100]
    replay(1_000_000)  # compiling the kernels takes memory of its own
    results = [replay(size * 1_000_000) for size in sizes]
    print("readings  peak MB  against the first  CPU seconds")
    for size, (peak, cpu) in zip(sizes, results, strict=True):
        print(f"{size:>7}M  {peak:7.0f}  {peak / results[0][0]:17.2f}  {cpu:11.0f}")


if __name__ == "__main__":
    main()
