"""The shape of the two packages: what may import what, and which jobs have a single home."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import qlib
from qlib.lazy import homes

TOP = Path(qlib.__file__).parents[1]
FORWARDS = {"qlib.__main__", "qlib.cli", "qlib.plots.logs"}  # released names of the tools
LAYERS = [  # a part may import from its own layer and from those listed before it
    {"text", "lazy"},
    {"model"},
    {"theory", "simulation"},
    {"estimation", "stats"},
    {"plots", "notebook", "planning"},
    {"shell"},  # qlib_tools from here on
    {"reading"},
    {"logs"},
    {"publish"},
    {"cli"},
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}
# Two routes to one answer check each other only while they share nothing but the model.
INDEPENDENT = {"theory": {"simulation"}} | {
    part: {"theory"} for part in ("simulation", "estimation", "stats")
}


def module_name(path):
    return ".".join(path.relative_to(TOP).with_suffix("").parts).removesuffix(".__init__")


FILES = {module_name(path): path for path in sorted(TOP.glob("qlib*/**/*.py"))}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in FILES.items()}


def part_of(module):
    return module.split(".")[1]


def modules_used(tree):
    """Through any import, in a function or for types alone too, or through a public name."""
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute):
            names = [ast.unparse(node)]
        for name in (name for name in names if name.startswith(("qlib.", "qlib_tools."))):
            if name.startswith("qlib.") and homes().get(part_of(name), "qlib") != "qlib":
                name = homes()[part_of(name)]
            while name not in FILES:
                name = name.rpartition(".")[0]
            if "." in name:
                yield name


USES = {
    name: set(modules_used(tree)) - {name} - FORWARDS
    for name, tree in TREES.items()
    if "." in name and name not in FORWARDS
}


def words(module):
    """The names, attributes and imports in a module's code."""
    for node in ast.walk(TREES[module]):
        for field in "id", "attr", "name", "module":
            if isinstance(word := getattr(node, field, None), str):
                yield word


def modules_naming(*wanted):
    return {module for module in USES if set(wanted) & set(words(module))}


def test_every_way_to_import_is_seen():
    code = "def f():\n from qlib import stats, text\n import qlib.model.run\n qlib.exact(q)"
    expected = {"qlib.stats", "qlib.text", "qlib.model.run", "qlib.theory"}
    assert set(modules_used(ast.parse(code))) == expected


def test_every_part_has_a_layer():
    assert set(map(part_of, USES)) == set(LEVEL)


@pytest.mark.parametrize("part", sorted(LEVEL))
def test_imports_point_down(part):
    barred = {other for other in LEVEL if LEVEL[other] > LEVEL[part]} | INDEPENDENT.get(part, set())
    if part in LAYERS[0]:
        barred = set(LEVEL)
    inside = [module for module in USES if part_of(module) == part]
    assert not [(one, other) for one in inside for other in USES[one] if part_of(other) in barred]


def tools_used(tree):
    return {name for name in modules_used(tree) if name in FORWARDS or "qlib_tools" in name}


def test_the_library_imports_no_tool():
    library = [module for module in USES if module.startswith("qlib.")]
    assert not [module for module in library if tools_used(TREES[module])]
    code = "import sys; sys.modules['qlib_tools'] = None; import " + ", ".join(library)
    subprocess.run([sys.executable, "-c", code], check=True)


def test_chapters_0_to_8_need_nothing_from_the_tools():
    def used(pattern):
        paths = [*TOP.glob(f"notebooks/{pattern}"), *TOP.glob(f"report/results/{pattern}")]
        assert paths
        return set().union(*(tools_used(ast.parse(path.read_bytes())) for path in paths))

    assert not used("0[0-8]_*.py")
    assert "qlib.plots.logs" in used("09_*.py") and "qlib_tools.logs" in used("09_*.py")


def test_no_circles_among_modules_or_parts():
    parts = {part: set() for part in LEVEL}
    for module, used in USES.items():
        parts[part_of(module)] |= set(map(part_of, used)) - {part_of(module)}
    for graph in USES, parts:
        graphlib.TopologicalSorter(graph).prepare()  # raises CycleError, with the circle


INITS = [name for name in FILES if FILES[name].stem == "__init__"]


@pytest.mark.parametrize("name", [*INITS, *sorted(FORWARDS - {"qlib.__main__"})])
def test_an_init_or_a_forward_only_gathers_names(name):
    tree = TREES[name]
    for node in tree.body[bool(ast.get_docstring(tree)) :]:
        if not isinstance(node, ast.Import | ast.ImportFrom):
            assert ast.unparse(node).startswith("__all__ = "), f"logic on line {node.lineno}"
            ast.literal_eval(node.value)


def test_logs_opens_no_file():
    openers = modules_naming(
        *("open", "read_text", "read_bytes", "read_csv", "read_excel", "read_parquet", "loadtxt"),
        *("write_text", "write_bytes", "to_csv", "savefig", "stdin", "gzip", "zipfile"),
    )
    parts = set(map(part_of, openers))
    assert "reading" in parts and "logs" not in parts


def test_reading_knows_no_queueing():
    allowed = {"qlib.model.checks", "qlib.model.errors", "qlib_tools.shell", "qlib.text"}
    used = set().union(*(USES[module] for module in USES if part_of(module) == "reading"))
    assert {module for module in used if part_of(module) != "reading"} <= allowed


def test_one_search_and_one_target_serve_models_and_logs():
    for shared in "qlib.planning.search", "qlib.planning.targets":
        assert {part_of(module) for module in USES if shared in USES[module]} >= {
            "planning",
            "logs",
        }
    searchers = modules_naming("bisect", "bisect_left", "bisect_right")
    assert not {"planning", "logs"} & set(map(part_of, searchers))
    classes = [
        node for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    ]
    assert [node.name for node in classes].count("Target") == 1


def test_one_formatter_of_text_tables():
    assert modules_naming("ljust", "rjust", "to_string") == {"qlib.text"}


def test_importing_and_asking_for_help_stay_light():
    code = "import sys, qlib.cli; qlib.cli.main(['--version']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert loaded[0] == "qlib"
    heavy = {
        "matplotlib",
        "seaborn",
        "IPython",
        "jupyter_client",
        "nbformat",
        "dask",
        "distributed",
    }
    assert not (heavy | {"numba", "pandas", "scipy"}) & set(loaded)
