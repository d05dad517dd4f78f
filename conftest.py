import logging

import matplotlib as mpl
import pytest
from hypothesis import settings

mpl.use("Agg")
# squidpy logs to standard output, where doctests would read it.
logging.getLogger("spatialdata._logging").disabled = True
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
