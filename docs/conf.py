import os
import shutil
from pathlib import Path

import tissuestat

project = "tissuestat"
author = "The tissuestat developers"
copyright = author
release = tissuestat.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute"]
html_theme = "furo"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
default_role = "literal"
autodoc_typehints = "none"
napoleon_use_rtype = False

# Sphinx reads only its own folder.
shutil.copytree(Path(__file__).parents[1] / "tutorials", Path(__file__).parent / "tutorials", dirs_exist_ok=True)
nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_merge_streams = True
nb_execution_excludepatterns = ["2_*", "3_*", "4_*"] if os.environ.get("TISSUESTAT_DOCS_OFFLINE") else []
# Progress bars would litter the pages.
os.environ["TQDM_DISABLE"] = "1"


def returns_as_prose(app, what, name, obj, options, lines):
    """Keep napoleon from reading a Returns section as a list of types."""
    for index, line in enumerate(lines[:-1]):
        if line == "Returns" and lines[index + 1] == "-------":
            lines[index : index + 2] = ["", ".. rubric:: Returns", ""]
            break


def setup(app):
    app.connect("autodoc-process-docstring", returns_as_prose, priority=100)
