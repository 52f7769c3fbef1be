"""The shape of the source: imports go one way, and no folder is too long to take in."""

import ast
import graphlib
import importlib.util
import os

import pytest

PACKAGES = {"mec_gym": "mec_gym", "agents": "mec_gym.agents", "eval": "mec_gym.eval", "train": "mec_gym.train"}
# In both lists, each may import only those before it.
LAYERS = list(PACKAGES.values())
EVAL_LAYERS = [
    "_bounds",
    "_episode",
    "_plan",
    "_store",
    "_execute",
    "_results",
    "_report",
    "_run",
    "_compare",
    "_suite",
    "_paper",
    "_watch",
    "_cli",
]
MOST_FILES = 20
LEADERBOARDS = ("v1", "v2")  # folders with a file for each row


def import_graph(root):
    """Map each module to the project's modules that it names in an import, wherever that import stands."""
    files = {
        ".".join([package, *file.relative_to(root / folder).with_suffix("").parts]): file
        for folder, package in PACKAGES.items()
        for file in (root / folder).rglob("*.py")
    }
    graph = {name.removesuffix(".__init__"): set() for name in files}
    for name, file in files.items():
        imported = set()
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                imported |= {inner if (inner := f"{base}.{alias.name}") in graph else base for alias in node.names}
        graph[name.removesuffix(".__init__")] = imported & graph.keys()
    return graph


def cycle_in(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def backward_imports(graph, layers):
    def layer(module):
        holders = [name for name in layers if f"{module}.".startswith(f"{name}.")]
        return layers.index(max(holders, key=len)) if holders else float("nan")

    return [(module, other) for module, imported in graph.items() for other in imported if layer(other) > layer(module)]


def long_folders(root):
    return [
        folder
        for top in (*PACKAGES, "tests", "docs", "examples", "benchmarks")
        for folder, _, names in os.walk(root / top)
        if len(names) > MOST_FILES and "__pycache__" not in folder and not folder.endswith(LEADERBOARDS)
    ]


def made_up_tree(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


@pytest.fixture(scope="module")
def graph(root):
    graph = import_graph(root)
    assert "mec_gym.eval._compare" in graph["mec_gym.eval._cli.main"]
    return graph


def test_no_module_is_in_an_import_cycle(graph):
    assert " -> ".join(cycle_in(graph)) == ""


@pytest.mark.parametrize("layers", [LAYERS, [f"mec_gym.eval.{name}" for name in EVAL_LAYERS]], ids=["all", "eval"])
def test_imports_go_one_way(graph, layers):
    assert backward_imports(graph, layers) == []


def test_no_folder_has_more_than_20_files(root):
    assert long_folders(root) == []


@pytest.mark.parametrize(
    "back",
    [
        "import mec_gym.eval.a",
        "def late():\n    from mec_gym.eval.a import name",
        "if TYPE_CHECKING:\n    from mec_gym.eval import a",
        "from ..a import name",
    ],
)
def test_a_cycle_is_found_however_it_is_hidden(tmp_path, back):
    files = {"eval/a.py": "from mec_gym.eval.b import name", "eval/b/__init__.py": "from . import c", "eval/b/c.py": ""}
    assert cycle_in(import_graph(made_up_tree(tmp_path, files))) == []
    cycle = cycle_in(import_graph(made_up_tree(tmp_path, {"eval/b/c.py": back})))
    assert set(cycle) == {"mec_gym.eval.a", "mec_gym.eval.b", "mec_gym.eval.b.c"}


def test_a_backward_import_and_a_long_folder_are_found(tmp_path):
    files = {f"train/{number}.py": "" for number in range(MOST_FILES)}
    made_up_tree(tmp_path, files | {"train/__init__.py": "", "agents/a.py": "from mec_gym import train"})
    assert backward_imports(import_graph(tmp_path), LAYERS) == [("mec_gym.agents.a", "mec_gym.train")]
    assert long_folders(tmp_path) == [str(tmp_path / "train")]
