"""What import-linter, which holds the layers, does not see: when a module is imported."""

import ast
import subprocess
import sys
from pathlib import Path

import octlayers

PACKAGE = Path(octlayers.__file__).parent
# Our modules that may be imported late, and the heavy library that each loads.
HEAVY = {
    "octlayers.io.outputs.height_map": "pydicom",
    "octlayers.plugin.workspace": "qtpy",
    "octlayers.training.fit_network": "torch",
    "octlayers.training.quantise": "onnx",
}


def imported(tree):
    """The modules that a piece of code imports. A name built at run time could be any."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield "octlayers" if node.level else node.module
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            yield ast.unparse(node.args[0]).removeprefix("f").strip("'")


def parsed(path):
    return ast.parse(path.read_text("utf-8"))


def test_no_import_of_our_own_hides_in_a_function():
    late = {
        module
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py" and path.parent != PACKAGE / "cli"
        for node in ast.walk(parsed(path))
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        for module in imported(node)
        if module.partition(".")[0] == "octlayers"
    }
    assert late == set(HEAVY)


def test_the_modules_imported_late_are_heavy():
    for module, library in HEAVY.items():
        path = PACKAGE.parent.joinpath(*module.split(".")).with_suffix(".py")
        assert library in {name.partition(".")[0] for name in imported(parsed(path))}


def test_only_the_top_layer_goes_through_the_front_door():
    users = {
        path.relative_to(PACKAGE).parts[0]
        for path in PACKAGE.rglob("*.py")
        if "octlayers" in imported(parsed(path))
    }
    assert users == {"cli", "plugin"}


def test_import_loads_nothing_heavy():
    heavy = {"napari", "qtpy", "numba", "torch", "cupy", "onnxruntime"}
    code = f"import sys, octlayers; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
