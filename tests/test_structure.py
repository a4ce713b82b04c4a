"""The layers, the public names, and the code in the manual."""

import ast
import graphlib
import importlib.util
import inspect
import re
from pathlib import Path

import pytest

import fbenumba as fb
from fbenumba._core.round import take_round
from fbenumba._core.steps import Trend

ROOT = Path(__file__).parents[1]
LAYERS = [
    ["_base"],
    ["_design", "_plots"],
    ["losses", "penalties"],
    ["_methods"],
    ["_run"],
    ["_core"],
    ["_regression", "_completion"],
    ["_composite"],
    ["_image"],
    ["_facade"],
    ["_selection"],
    ["_batches"],
    ["estimators", "_released"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def imports():
    """Map each module to those of the package that it imports, inside functions too."""
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for file in (ROOT / "fbenumba").rglob("*.py")
    }
    graph = {module: set() for module in files}
    for module, file in files.items():
        package = ".".join(file.parent.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names = (f"{base}.{alias.name}" for alias in node.names)
                graph[module] |= {name if name in files else base for name in names} & set(files)
            elif isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names} & set(files)
    return graph


def test_imports_point_down():
    def height(module):
        return HEIGHT[module.split(".")[1]] if "." in module else len(LAYERS)

    pairs = [(module, target) for module, targets in imports().items() for target in targets]
    assert len(pairs) > 100 and not [pair for pair in pairs if height(pair[1]) > height(pair[0])]


def test_there_is_no_circle_of_imports():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def public(module):
    return {name for name in vars(module) if not name.startswith("_")}


def test_only_the_intended_names_are_public():
    top = """
        CVResult ConvergenceWarning Options Path Result Status cross_validate glm_path solve_glm
        group_lasso_path
        lambda_max lasso_path logistic_path losses minimize penalties precompile restore_image
        solve_batch solve_group_lasso solve_lasso solve_lasso_batch solve_logistic
        CompletionPath matrix_completion_path solve_matrix_completion
        CompletionResult load save
    """
    assert public(fb) - {"estimators"} == set(fb.__all__) - {"estimators"} == set(top.split())
    losses = "Cauchy Gamma Poisson Huber LeastSquares Logistic Quadratic SquaredHinge"
    assert public(fb.losses) == set(losses.split())
    penalties = "Box GroupL2 L1 L2Ball Nuclear Simplex SparseGroup Transformed"
    assert public(fb.penalties) == set(penalties.split())


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        exec(compile(block, str(page), "exec"), names)
    assert "TBD" not in text


def anchors(page):
    """Return the anchors that GitHub makes of a page's headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_links_hold(page):
    links = re.findall(r"\]\((?!http)([\w./-]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for file, anchor in links:
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (file, anchor)


def test_the_architecture_page_prints_the_source():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    printed = re.findall(r"^```py\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert printed == [inspect.getsource(take_round.py_func), inspect.getsource(Trend)]
