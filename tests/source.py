"""The package's modules, parsed, with what each imports."""

import ast
from pathlib import Path

import rankmix

PACKAGE = Path(rankmix.__file__).parent
PATHS = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path.parent != PACKAGE or not path.stem.startswith("__")
}
TREES = {module: ast.parse(path.read_text("utf-8")) for module, path in PATHS.items()}


def imported_names(tree):
    """Every dotted name that is imported, inside functions and for the type checker too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imported_modules(tree):
    for name in imported_names(tree):
        if name.startswith("rankmix.") and name != "rankmix.__version__":
            name = name.removeprefix("rankmix.")
            module = name if name in PATHS else name.rpartition(".")[0]
            assert module in PATHS, f"import {name} from the module that defines it"
            yield module


IMPORTS = {module: set(imported_modules(tree)) for module, tree in TREES.items()}
