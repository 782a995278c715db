"""Set up and run the project on Windows, macOS or Linux: `python tasks.py report`.

It needs only Python. Each task installs what it needs into .venv, at the locked versions.
Options after the task's name go to the program that it runs.
"""

from __future__ import annotations

import hashlib
import inspect
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / os.environ.get("QLIB_VENV", ".venv")
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = SCRIPTS / ("python.exe" if os.name == "nt" else "python")
LOCKS = ("requirements.lock", "benchmarks/requirements.lock")
PLATFORMS = (
    "x86_64-unknown-linux-gnu",
    "x86_64-pc-windows-msvc",
    "aarch64-apple-darwin",
    "x86_64-apple-darwin",
)
PYTHONS = ("3.11", "3.12", "3.13")
SEEDS = "1000 2000 3000 4000 5000"
IN_PARALLEL = ("-n", "2", "--dist", "loadscope")


def python(*arguments: str, **environment: str) -> None:
    """Run the environment's Python in the project's folder, and stop if it fails."""
    path = os.pathsep.join([str(SCRIPTS), os.environ.get("PATH", "")])
    variables = {**os.environ, "PATH": path, "PYTHONUTF8": "1", **environment}
    subprocess.run([str(PYTHON), *arguments], cwd=ROOT, env=variables, check=True)


def pip_install(*arguments: str) -> None:
    if not PYTHON.exists():
        subprocess.run([sys.executable, "-m", "venv", str(VENV)], check=True)
    python("-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments)


def need(*extras: str) -> None:
    """Install the project with these extras, unless that was done since the locks changed."""
    sources = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", *LOCKS))
    version = hashlib.sha256(sources + os.fsencode(ROOT)).hexdigest()
    stamps = [VENV / f".has-{name}" for name in ("qlib", *extras)]
    if all(stamp.exists() and stamp.read_text() == version for stamp in stamps):
        return
    print(f"Installing into {VENV.name}, which can take a few minutes", flush=True)
    project = f".[{','.join(extras)}]" if extras else "."
    locks = [f"--constraint={lock}" for lock in (LOCKS if "bench" in extras else LOCKS[:1])]
    pip_install(*locks, "--editable", project)
    for stamp in stamps:
        stamp.write_text(version)


def qlib(*options: str) -> None:
    """Run the qlib command, as in: qlib run M/M/2 --load 0.9"""
    need()
    subprocess.run([str(PYTHON), "-m", "qlib", *options], check=True)


def report(*options: str) -> None:
    """Run the course, and build report/report.pdf and report/site."""
    qlib("report", str(ROOT), *options)


def notebooks(*options: str) -> None:
    """Run the notebooks, and store their outputs."""
    qlib("notebooks", str(ROOT), "--strict", *options)


def lab(*options: str) -> None:
    """Open the notebooks in JupyterLab."""
    need("lab")
    start = "--ServerApp.root_dir=.", "--LabApp.default_url=/lab/tree/notebooks"
    python("-m", "jupyterlab", *start, *options, JUPYTER_PREFER_ENV_PATH="1")


def install() -> None:
    """Install everything but the benchmarks' packages."""
    need("dask", "dev", "lab")


def lint() -> None:
    """Run ruff and mypy."""
    need("dask", "dev")
    python("-m", "ruff", "check", ".")
    python("-m", "ruff", "format", "--check", ".")
    python("-m", "mypy")


def test(*options: str) -> None:
    """Run ruff, mypy, nbval, the unit tests and the doctests."""
    lint()
    python("-m", "pytest", *IN_PARALLEL, *options)


def test_site() -> None:
    """Check every page of the site in Chromium or Chrome."""
    need("dask", "dev")
    if sys.platform == "linux":
        subprocess.run(["bash", ".ci/install-chromium"], cwd=ROOT, check=True)
    python("-m", "pytest", "-m", "browser", "tests/tools/publish")


def _install_test(name: str) -> None:
    need("dask", "dev")
    python("-m", "pytest", "-m", "install", "tests/project", "-k", name)


def test_wheel() -> None:
    """Install a wheel into a clean environment, and build the report there."""
    _install_test("from_a_wheel")


def test_git() -> None:
    """Do the same from the last commit."""
    _install_test("from_git")


def reseed(*options: str) -> None:
    """Run every check with five other seeds, or with those in the variable SEEDS."""
    failed = []
    for seed in os.environ.get("SEEDS", SEEDS).split():
        print(f"SEED={seed}", flush=True)
        try:
            notebooks("--check", "--set", f"SEED={seed}", *options)
        except subprocess.CalledProcessError:
            failed.append(seed)
    if failed:
        sys.exit(f"Failed with SEED={', '.join(failed)}")


def portable() -> None:
    """Run nbval with generic Numba code, and without NumPy's optional instruction sets."""
    need("dask", "dev")
    # The names of those sets change between versions and processors.
    find = "from numpy._core._multiarray_umath import __cpu_dispatch__ as s, __cpu_features__ as on"
    sets = subprocess.check_output([str(PYTHON), "-c", f"{find}; print(*s)"], text=True).strip()
    plain = {"NUMBA_CPU_NAME": "generic", "NPY_DISABLE_CPU_FEATURES": sets}
    python("-c", f"{find}; assert not any(on[name] for name in s); print('Off:', *s)", **plain)
    python("-m", "pytest", *IN_PARALLEL, "notebooks", **plain)


def bench() -> None:
    """Measure speed and memory."""
    need("bench")
    for name in "speed", "solvers", "logs", "rosters", "unseen_days":
        python(f"benchmarks/{name}.py")


def coverage_study(*options: str) -> None:
    """Count how often the intervals hold the truth."""
    need("dask")
    python("benchmarks/coverage_study.py", *options)


def lock() -> None:
    """Refresh the lock files, and check them."""
    pip_install("uv>=0.8")
    # As few versions of each package as may be, so that stored outputs reproduce everywhere.
    shared = "--universal --python-version 3.11 --fork-strategy fewest --no-header --no-annotate"
    compile_ = "-m", "uv", "pip", "compile", "pyproject.toml", "--quiet", *shared.split()
    everyday, benchmarks = LOCKS
    extras = [f"--extra={name}" for name in ("dask", "dev", "lab")]
    python(*compile_, *extras, "--output-file", everyday)
    python(*compile_, "--extra=bench", "--constraint", everyday, "--output-file", benchmarks)
    check_lock()


def check_lock() -> None:
    """Check that each locked package has a wheel for Linux, Windows and both kinds of Mac."""
    pip_install("uv>=0.8")
    trial = "-m uv pip install --quiet --dry-run --only-binary :all: --requirement"
    for platform in PLATFORMS:
        for version in PYTHONS:
            system = "--python-platform", platform, "--python-version", version
            python(*trial.split(), LOCKS[0], "--target", str(VENV / "empty"), *system)
        print(f"Wheels for {platform}, Python {', '.join(PYTHONS)}", flush=True)


_TASKS: list[Callable[..., None]] = [report, lab, notebooks, qlib, test, lint, install]
_TASKS += [test_site, test_wheel, test_git, reseed, portable, bench, coverage_study]
_TASKS += [lock, check_lock]
TASKS = {task.__name__.replace("_", "-"): task for task in _TASKS}


def main(name: str = "--help", *options: str) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Python 3.11 or later is needed; run this with one, such as python3.13")
    if name not in TASKS:
        print("usage: python tasks.py TASK [OPTIONS]\n")
        print(*(f"  {name:16}{task.__doc__}" for name, task in TASKS.items()), sep="\n")
        return 0 if name in ("-h", "--help") else 2
    if options and not inspect.signature(TASKS[name]).parameters:
        sys.exit(f"{name} takes no options; leave out {' '.join(options)}")
    try:
        TASKS[name](*options)
    except subprocess.CalledProcessError as failure:  # which has said why
        return failure.returncode
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
