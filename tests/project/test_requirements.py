import re
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import tasks

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
EVERYDAY = sorted(set(EXTRAS) - {"bench"})
ENVIRONMENTS = [
    {"sys_platform": system, "platform_machine": machine}
    | {"python_version": version, "python_full_version": f"{version}.0"}
    for system, machine in [("linux", "x86_64"), ("win32", "AMD64"), ("darwin", "arm64")]
    for version in tasks.PYTHONS
]
each_environment = pytest.mark.parametrize(
    "environment", ENVIRONMENTS, ids=lambda each: f"{each['sys_platform']}-{each['python_version']}"
)


def applicable(lines, environment):
    requirements = map(Requirement, lines)
    return [each for each in requirements if not each.marker or each.marker.evaluate(environment)]


def pins(lock, environment):
    """Every line must be a bare pin, which leaves no room for an index or a URL."""
    lines = [line for line in (ROOT / lock).read_text().splitlines() if not line.startswith("#")]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+( ; [^/]+)?", line) for line in lines)
    chosen = applicable(lines, environment)
    versions = {canonicalize_name(pin.name): str(pin.specifier)[2:] for pin in chosen}
    assert len(versions) == len(chosen), "a package is pinned twice"
    return versions


@each_environment
@pytest.mark.parametrize(
    ("lock", "extras"),
    [("requirements.lock", EVERYDAY), ("benchmarks/requirements.lock", ["bench"])],
)
def test_locks_satisfy_pyproject(lock, extras, environment):
    locked = pins(lock, environment)
    wanted = PROJECT["dependencies"] + [line for extra in extras for line in EXTRAS[extra]]
    for requirement in applicable(wanted, environment):
        assert locked[canonicalize_name(requirement.name)] in requirement.specifier


@each_environment
def test_benchmarks_only_add_packages(environment):
    everyday, bench = (pins(lock, environment) for lock in tasks.LOCKS)
    assert all(everyday.get(name, version) == version for name, version in bench.items())
    assert not {"ciw", "cimba"} & set(everyday)


def test_installing_on_colab_upgrades_nothing():
    environment = ENVIRONMENTS[tasks.PYTHONS.index("3.13")]
    colab = pins(tasks.COLAB, environment)
    assert {"ipython", "ipykernel", "pandas", "jupyter-client", "psutil"} <= set(colab)
    for requirement in applicable(PROJECT["dependencies"], environment):
        if version := colab.get(canonicalize_name(requirement.name)):
            assert version in requirement.specifier, requirement


def test_conda_gets_the_same_environment():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())
    python, *rest = environment["dependencies"]
    assert environment["name"] == PROJECT["name"]
    assert python.removeprefix("python=") in SpecifierSet(PROJECT["requires-python"])
    assert rest == ["pip", {"pip": ["-r requirements.lock", f"-e .[{','.join(EVERYDAY)}]"]}]
