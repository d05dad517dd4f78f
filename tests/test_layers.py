import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import tissuestat

ROOT = Path(tissuestat.__file__).parent
PUBLIC = {"tl", "pl", "get", "io", "datasets"}
PRIVATE = {"_geometry", "_inference", "_image", "_cohort", "_inputs", "_results"}
# Every layer may also import `_core`.
MAY_IMPORT = {
    "_version": set(),
    "_core": set(),
    "_geometry": set(),
    "_inference": set(),
    "_image": {"_geometry", "_inference"},
    "_cohort": {"_inference"},
    "_inputs": {"_geometry", "_cohort", "_results"},
    "_results": {"_inputs", "_geometry", "_version"},
    "tl": PRIVATE,
    "get": {"_inputs", "_results", "_cohort"},
    "pl": {"_inputs", "_results"},
    "io": {"_geometry"},
    "datasets": {"_geometry"},
    "cli": PUBLIC | {"_inputs", "_results", "__version__"},
    "__main__": {"cli"},
    "__init__": PUBLIC | {"_version"},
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
    own = {name.split(".")[1] for name in names if name.startswith("tissuestat.")}
    assert own - {layer, "_core"} <= MAY_IMPORT[layer]
    libraries = {name.split(".")[0] for name in names}
    if layer in ("_core", "_geometry", "_inference", "_image", "_cohort"):
        assert not libraries & {"anndata", "pandas", "matplotlib", "scanpy"}
