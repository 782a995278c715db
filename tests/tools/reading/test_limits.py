"""Files past a limit are refused, with the limit, before they use much memory."""

import gzip
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import qlib

READ_UNDER_A_CAP = """
import resource, sys
import qlib
read_log = qlib.read_log
used = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + 300_000_000,) * 2)
for path in sys.argv[1:]:
    try:
        read_log(path)
    except qlib.QlibError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_wide_files_and_long_lines_are_refused_under_a_memory_cap(tmp_path):
    header = ",".join(["arrival", "service", *(f"c{i}" for i in range(9998))])
    ten_megabytes = gzip.compress(b"1" * 10_000_000)
    files = {
        "wide.csv": "\n".join([header, *[",".join("7" * 10_000)] * 20]).encode(),
        "line.csv": b"1," * 50_000_000,
        "line.csv.gz": gzip.compress(b"arrival,service\n") + ten_megabytes * 100,
        "line.jsonl.gz": gzip.compress(b'{"arrival": ') + ten_megabytes * 100,
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    command = [sys.executable, "-c", READ_UNDER_A_CAP, *(tmp_path / name for name in files)]
    wide, *long = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    (tmp_path / "line.csv").unlink()
    assert "more columns than the limit of 2,000" in wide
    assert ["line longer than the limit of 4 MB" in message for message in long] == [True] * 3


def test_a_wide_frame_is_refused():
    with pytest.raises(qlib.QlibError, match="more columns than the limit of 2,000"):
        qlib.read_log(pd.DataFrame(np.ones((3, 10_000))))


def test_a_json_array_may_be_one_long_line(read):
    frame = pd.DataFrame({"arrival": [0, 9], "service": 2, "text": "x" * 5_000_000})
    assert read(gzip.compress(frame.to_json(orient="records").encode())).customers == 2
