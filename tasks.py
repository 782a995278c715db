"""Set up and run the project on Windows, macOS or Linux: `python tasks.py report`.

It needs only Python. Each task installs what it needs into .venv, at the locked versions.
Options after the task's name go to the program that it runs.
"""

from __future__ import annotations

import hashlib
import inspect
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / os.environ.get("QLIB_VENV", ".venv")
LOCKS = ("requirements.lock", "benchmarks/requirements.lock")
COLAB = ".ci/colab.txt"
PYTHONS = ("3.11", "3.12", "3.13", "3.14", "3.15")
# Where every locked package has a wheel: uv's name for each platform, and the versions of Python.
WHEELS = {
    "Linux x86_64": ("x86_64-unknown-linux-gnu", PYTHONS),
    "Linux aarch64": ("aarch64-unknown-linux-gnu", PYTHONS),
    "Windows amd64": ("x86_64-pc-windows-msvc", PYTHONS),
    "macOS arm64": ("aarch64-apple-darwin", PYTHONS),
    "macOS x86_64": ("x86_64-apple-darwin", PYTHONS[:3]),  # Numba has dropped Intel Macs
}
SEEDS = "1000 2000 3000 4000 5000"
IN_PARALLEL = ("-n", "2", "--dist", "loadscope")


def this_platform() -> str:
    """Return the system and processor that this Python was built for, as WHEELS names them."""
    if sys.platform == "win32":  # the processor may differ: x64 Python also runs on ARM
        return "Windows " + sysconfig.get_platform().replace("win-", "")
    system = platform.system().replace("Darwin", "macOS")
    if system == "Linux" and platform.libc_ver()[0] != "glibc":
        system = "Linux without glibc"
    return f"{system} {platform.machine()}"


def this_python() -> str:
    """Return the version of this Python, such as "3.13", and its kind if that is unusual."""
    version = ".".join(platform.python_version_tuple()[:2])
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        return f"{version} (free-threaded)"
    kind = platform.python_implementation()
    return version if kind == "CPython" else f"{version} ({kind})"


def require_wheels(versions: Sequence[str] = PYTHONS) -> None:
    """Stop, with what would work, unless the packages have wheels for this Python and platform."""
    system, version = this_platform(), this_python()
    if system not in WHEELS:
        sys.exit(
            f"The packages that the course needs have no wheels for {system}; "
            f"use Python {versions[0]} to {versions[-1]} on one of: {', '.join(WHEELS)}."
        )
    usable = [each for each in WHEELS[system][1] if each in versions]
    if version not in usable:
        sys.exit(
            f"The packages that the course needs have no wheels for Python {version} on {system}; "
            f"run this with Python {usable[0]} to {usable[-1]}."
        )


def interpreter(venv: Path) -> Path:
    return venv / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def runs_this_python(venv: Path) -> bool:
    """Return whether an environment works, has pip, and was made by the Python that is running."""
    ask = [str(interpreter(venv)), "-c", "import pip, sys; print(sys.version)"]
    try:
        answer = subprocess.check_output(ask, text=True, stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        return False
    return answer.strip() == sys.version.strip()


def prepare(venv: Path) -> None:
    """Create an environment if it is missing, and rebuild it if another Python made it.

    Only a folder named .venv or .venv<something> is rebuilt. Any other may be the user's own.
    """
    is_ours = venv.name.startswith(".venv") and (venv / "pyvenv.cfg").exists()
    if runs_this_python(venv) or (interpreter(venv).exists() and not is_ours):
        return
    require_wheels()
    if is_ours:
        print(f"Rebuilding {venv.name}, which is broken or was made by another Python", flush=True)
        shutil.rmtree(venv.resolve())
    subprocess.run([sys.executable, "-m", "venv", str(venv.resolve())], check=True)


def python(
    *arguments: str, venv: Path | None = None, environment: dict[str, str] | None = None
) -> None:
    """Run the environment's Python in the project's folder, and stop if it fails."""
    program = interpreter(venv or VENV)
    path = os.pathsep.join([str(program.parent), os.environ.get("PATH", "")])
    variables = {**os.environ, "PATH": path, "PYTHONUTF8": "1", **(environment or {})}
    subprocess.run([str(program), *arguments], cwd=ROOT, env=variables, check=True)


def pip_install(*arguments: str, venv: Path | None = None) -> None:
    prepare(venv or VENV)
    python("-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments, venv=venv)


def need(*extras: str) -> None:
    """Install the project with these extras, unless that was done since the locks changed."""
    prepare(VENV)
    sources = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", *LOCKS))
    version = hashlib.sha256(sources + os.fsencode(ROOT)).hexdigest()
    stamps = [VENV / f".has-{name}" for name in ("qlib", *extras)]
    if all(stamp.exists() and stamp.read_text() == version for stamp in stamps):
        return
    if runs_this_python(VENV):  # an earlier attempt may have left it, on a Python without wheels
        require_wheels()
    print(f"Installing into {VENV.name}, which can take a few minutes", flush=True)
    project = f".[{','.join(extras)}]" if extras else "."
    locks = [f"--constraint={lock}" for lock in (LOCKS if "bench" in extras else LOCKS[:1])]
    pip_install(*locks, "--editable", project)
    for stamp in stamps:
        stamp.write_text(version)


def qlib(*options: str) -> None:
    """Run the qlib command, as in: qlib run M/M/2 --load 0.9"""
    need()
    subprocess.run([str(interpreter(VENV)), "-m", "qlib", *options], check=True)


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
    python("-m", "jupyterlab", *start, *options, environment={"JUPYTER_PREFER_ENV_PATH": "1"})


def install() -> None:
    """Install everything but the benchmarks' packages."""
    need("dask", "dev", "lab")


def lint() -> None:
    """Run ruff and mypy."""
    need("dask", "dev")
    python("-m", "ruff", "check", ".")
    python("-m", "ruff", "format", "--check", ".")
    python("-m", "mypy")


def quick(*options: str) -> None:
    """Run ruff, mypy and the library's own tests, for use between commits."""
    lint()
    python("-m", "pytest", *IN_PARALLEL, "tests/library", *options)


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
    ask = [str(interpreter(VENV)), "-c", f"{find}; print(*s)"]
    sets = subprocess.check_output(ask, text=True).strip()
    plain = {"NUMBA_CPU_NAME": "generic", "NPY_DISABLE_CPU_FEATURES": sets}
    confirm = f"{find}; assert not any(on[name] for name in s); print('Off:', *s)"
    python("-c", confirm, environment=plain)
    python("-m", "pytest", *IN_PARALLEL, "notebooks", environment=plain)


def colab() -> None:
    """Run every chapter with its checks, and the log tool's tests, on Colab's package versions."""
    require_wheels(PYTHONS[:3])  # Colab's Numba and NumPy have no wheels for later ones
    venv = ROOT / ".venv-colab"
    # With both in one command, pip fails if the project would upgrade any of Colab's packages.
    pip_install("--requirement", COLAB, "--editable", ".", "hypothesis", "nbval", venv=venv)
    python("-m", "qlib", "notebooks", "--check", venv=venv)
    python("-m", "pytest", "tests/tools/reading", "tests/tools/logs", venv=venv)


def bench() -> None:
    """Measure speed and memory."""
    need("bench")
    for name in "speed", "solvers", "logs", "rosters", "unseen_days":
        python(f"benchmarks/{name}.py")


def coverage_study(*options: str) -> None:
    """Count how often the intervals hold the truth."""
    need("dask")
    python("benchmarks/coverage_study.py", *options)


def lock(*options: str) -> None:
    """Refresh the lock files, and check them. With --upgrade, take the newest versions."""
    pip_install("uv>=0.8")
    # No one version of NumPy or SciPy has wheels for all of PYTHONS, so the lock holds several.
    shared = f"--universal --python-version {PYTHONS[0]} --no-header --no-annotate"
    compile_ = "-m", "uv", "pip", "compile", "pyproject.toml", "--quiet", *shared.split()
    everyday, benchmarks = LOCKS
    extras = [f"--extra={name}" for name in ("dask", "dev", "lab")]
    python(*compile_, *extras, *options, "--output-file", everyday)
    python(*compile_, "--extra=bench", "--constraint", everyday, "--output-file", benchmarks)
    check_lock()


def check_lock() -> None:
    """Check that each locked package has a wheel for every supported platform and Python."""
    pip_install("uv>=0.8")
    trial = "-m uv pip install --quiet --dry-run --only-binary :all: --requirement"
    for name, (target, versions) in WHEELS.items():
        for version in versions:
            system = "--python-platform", target, "--python-version", version
            python(*trial.split(), LOCKS[0], "--target", str(VENV / "empty"), *system)
        print(f"Wheels for {name}, Python {', '.join(versions)}", flush=True)


_TASKS: list[Callable[..., None]] = [report, lab, notebooks, qlib, quick, test, lint, install]
_TASKS += [test_site, test_wheel, test_git, reseed, portable, colab, bench, coverage_study]
_TASKS += [lock, check_lock]
TASKS = {task.__name__.replace("_", "-"): task for task in _TASKS}


def main(name: str = "--help", *options: str) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        require_wheels()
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
