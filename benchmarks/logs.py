"""Time and peak memory of `qlib analyze` on large synthetic logs.

    python benchmarks/logs.py [ROWS ...]

Each case is a fresh process, imports included. The baseline is a process in which pandas only
loads the same file.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

ANALYZE = "import sys, qlib.cli; sys.exit(qlib.cli.main())"
LOAD = "import sys, pandas; pandas.read_csv(sys.argv[1])"
FORMS = ("numbers", "ISO timestamps", "local, with departures", "resampled services")


def write_log(path: Path, form: str, rows: int) -> None:
    """Write a log of Poisson arrivals that keep 2.4 servers busy."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv

    rng = np.random.default_rng(1)
    arrivals, services = rng.exponential(25, rows).cumsum(), rng.gamma(2, 30, rows)

    def stamps(seconds: np.ndarray) -> pa.Array:
        return pa.array(1_600_000_000 + seconds.astype(int), pa.timestamp("s")).cast(pa.string())

    columns = {"arrival_s": arrivals.round(3), "service_s": services.round(3)}
    if form == "ISO timestamps":
        columns = {"arrival": stamps(arrivals), "service_s": services.round(3)}
    elif form == "local, with departures":
        columns = {
            name: pc.replace_substring_regex(stamps(times), r"^(\d+)-(\d+)-(\d+)", r"\3/\2/\1")
            for name, times in (("arrival", arrivals), ("departure", arrivals + services))
        }
    elif form == "resampled services":
        np.savetxt(path.with_name("sample.csv"), services[:500], header="service_s", comments="")
        del columns["service_s"]
    csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))


def measure(*arguments: object, status: int = 0) -> tuple[float, float, float]:
    """Return the wall seconds, CPU seconds and peak megabytes of a Python process."""
    began = time.perf_counter()
    command = [sys.executable, "-c", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        _, outcome, usage = os.wait4(process.pid, 0)
        if os.waitstatus_to_exitcode(outcome) != status:
            sys.exit(process.communicate()[1].decode())
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak


def main(sizes: list[int]) -> None:
    print("| rows | log | wall (s) | CPU (s) | peak (MB) | CPU / pandas loading it |")
    print("| --: | --- | --: | --: | --: | --: |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        command = [ANALYZE, "analyze", path, "--servers", 3, "--target-wait", 10, "--json"]
        for rows, form in [(1000, FORMS[0]), *((n, form) for n in sizes for form in FORMS)]:
            with ProcessPoolExecutor(1) as pool:  # a child inherits its parent's peak memory
                pool.submit(write_log, path, form, rows).result()
            sample = ["--service-file", path.with_name("sample.csv")] if form == FORMS[3] else []
            if rows == 1000:
                measure(*command)  # fills Numba's cache
            wall, cpu, peak = measure(*command, *sample)
            ratio = cpu / measure(LOAD, path)[1]
            print(f"| {rows:,} | {form} | {wall:.1f} | {cpu:.1f} | {peak:,.0f} | {ratio:.1f} |")
        with path.open("wb") as file:
            for _ in range(30):
                file.write(b"123456789.125,12.125\n" * 1_000_000)
        wall, cpu, peak = measure(*command, status=1)
        print(f"| 30,000,000 | refused | {wall:.1f} | {cpu:.1f} | {peak:,.0f} | |")


if __name__ == "__main__":
    main([int(float(rows)) for rows in sys.argv[1:]] or [1_000_000, 10_000_000])
