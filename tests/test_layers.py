import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import tissuestat

ROOT = Path(tissuestat.__file__).parent
BASE = {"_messages", "_tasks", "_sample", "_docstrings", "_version"}
PUBLIC = {"tl", "pl", "get", "io", "datasets"}
MAY_IMPORT = {
    "_geometry": set(),
    **{name: {"_geometry"} for name in BASE},
    "_stats": BASE | {"_geometry"},
    "_data": BASE | {"_geometry"},
    "tl": BASE | {"_geometry", "_stats", "_data"},
    "get": BASE | {"_data"},
    "pl": BASE | {"_data"},
    "io": BASE | {"_geometry"},
    "datasets": BASE | {"_geometry"},
    "_commands": PUBLIC | {"_data"},
    "cli": {"_commands", "__version__"},
    "__main__": {"cli"},
    "__init__": BASE | PUBLIC,
}


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", sorted({path.stem for path in ROOT.iterdir()} - {"__pycache__", "py"}))
def test_imports_follow_the_layers(layer):
    names = {name for path in [*ROOT.glob(f"{layer}.py"), *ROOT.glob(f"{layer}/*.py")] for name in imports(path)}
    # The names of array types are open to all.
    own = {name.split(".")[1] for name in names if name.startswith("tissuestat.") and "._geometry.arrays." not in name}
    assert own - {layer} <= MAY_IMPORT[layer]
    libraries = {name.split(".")[0] for name in names}
    if layer in ("_geometry", "_stats"):
        assert not libraries & {"anndata", "pandas", "matplotlib", "scanpy"}
