import every_tool
import matplotlib.pyplot as plt
import numpy as np
import plain
import pytest
from every_tool import TYPES, call
from matplotlib.colors import to_hex

import tissuestat as ts

PAIR = [(TYPES[0], TYPES[1])]


@pytest.fixture(scope="module")
def adata():
    adata = every_tool.small_cohort()
    adata.uns["cell_type_colors"] = ["#111111", "#aa0000", "#00bb00"]
    for name in every_tool.TOOLS:
        adata.uns[name] = call(name, adata)
    adata.uns["f"] = call("fanova", adata, method="univariate")
    adata.uns["points"] = ts.tl.aggregate(adata, "nn_clustering", value="ratio", copy=True)
    return adata


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def rows(adata, key, name="table", library="3"):
    table = ts.get.table(adata, key, name)
    return plain.rows(table, *PAIR[0], library if "library" in table else None)


def test_kamp_shows_its_curve_null_band_and_circle(adata):
    ax, own = ts.pl.kamp(adata, "kamp", pairs=PAIR, libraries=[3]), rows(adata, "kamp")
    np.testing.assert_array_equal(lines(ax)["observed"].get_xydata(), own[["r", "observed"]])
    np.testing.assert_array_equal(lines(ax)["null: shuffled labels"].get_ydata(), own["expected"])
    np.testing.assert_allclose(lines(ax)["πr²"].get_ydata(), np.pi * own["r"] ** 2)
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((own["expected"] + 1.96 * own["variance"] ** 0.5).max())
    assert to_hex(lines(ax)["observed"].get_color()) == "#111111"


def test_many_pairs_make_a_heatmap_with_sources_as_rows(adata):
    ax = ts.pl.kamp(adata, "kamp", r=39)
    table = ts.get.table(adata, "kamp").query("r == 40")
    assert ax.images[0].get_array()[0, 1] == plain.rows(table, *PAIR[0])["z"].median()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["Mono/Macro", r"_\$x\$", "tumor"]


def test_groups_get_their_mean_over_subjects(adata):
    ax = ts.pl.pair_correlation(
        adata, "pair_correlation", pairs=PAIR, subject_key="patient", group_key="group", palette=["r", "b"]
    )
    table = plain.rows(ts.get.table(adata, "pair_correlation"), *PAIR[0])
    responders = adata.obs.query("group == 'responder'")["image"].astype(str)
    bold = [line for line in ax.lines if line.get_linewidth() > 2]
    np.testing.assert_allclose(
        bold[1].get_ydata(), table[table["library"].isin(responders)].groupby("r")["excess"].mean()
    )
    assert (to_hex(bold[1].get_color()), legend(ax)) == ("#0000ff", ["non-responder", "responder"])


def test_cells_are_coloured_by_name_over_grey(adata):
    ax = ts.pl.cells(adata, "cell_type", groups=[TYPES[1]], library_key="image", libraries=[2])
    own = adata[adata.obs["image"] == 2]
    grey, coloured = ax.collections
    np.testing.assert_array_equal(coloured.get_offsets(), own.obsm["spatial"][own.obs["cell_type"] == TYPES[1]])
    assert len(grey.get_offsets()) + len(coloured.get_offsets()) == own.n_obs
    assert (to_hex(coloured.get_facecolor()[0]), legend(ax), len(ax.lines)) == ("#aa0000", [r"_\$x\$"], 1)


def test_a_null_distribution_shows_the_observed_value(adata):
    ax = ts.pl.nn_dependence(adata, "nn_dependence", pairs=PAIR, libraries=[3])
    shares, edges, _ = ax.patches[0].get_data()
    assert lines(ax)["observed"].get_xdata()[0] == rows(adata, "nn_dependence")["observed"].item()
    assert shares @ (edges[1:] + edges[:-1]) / 2 == pytest.approx(
        rows(adata, "nn_dependence")["expected"].item(), rel=0.01
    )


def test_quadrats_carry_their_differences(adata):
    ax = ts.pl.distribution_equality(adata, "distribution_equality", pairs=PAIR, libraries=[3])
    own = rows(adata, "distribution_equality", "quadrats")
    assert [text.get_text() for text in ax.texts] == [
        f"{a:.0f}\n({b:.1f})" for a, b in own[["observed", "expected"]].to_numpy()
    ]


def test_an_envelope_marks_the_radii_outside_it():
    adata = ts.datasets.simulate_tissue(1500, clustered=True, rng=0)
    ts.tl.envelope_test(adata, "cell_type", groups=["immune"], radii=[1, 2, 60, 90], n_perms=99, rng=0)
    assert lines(ts.pl.envelope_test(adata, "cell_type_envelope_test"))["outside"].get_xdata().tolist() == [60, 90]


def test_maps_lie_where_their_cells_do():
    xy = plain.scatter(plain.SQUARE, 600, 0) * [2, 1]
    adata = plain.cells(xy, np.where((xy[:, 0] > 120) & (xy[:, 1] < 40), "a", "b"))
    ts.tl.relative_risk(adata, "cell_type", pairs=[("a", "b")], window="rectangle", resolution=32)
    ax = ts.pl.relative_risk(adata, "cell_type_relative_risk")
    left, right, bottom, top = ax.images[0].get_extent()
    row, column = np.unravel_index(ax.images[0].get_array().argmax(), (32, 32))
    assert left + (right - left) * column / 32 > 120
    assert top + (bottom - top) * row / 32 < 40
    assert (len(ax.collections), len(ax.lines), ax.images[0].colorbar.ax.get_ylabel()) == (2, 1, "log relative risk")


def test_cohort_plots_show_their_tables(adata):
    np.testing.assert_array_equal(
        ts.pl.fanova(adata, "f", pairs=PAIR).lines[0].get_ydata(), rows(adata, "f", "by_radius")["statistic"]
    )
    heat = ts.pl.fanova(adata, "f", kind="heatmap").images[0].get_array()
    np.testing.assert_allclose(heat.ravel(), -np.log10(ts.get.table(adata, "f")["pvalue"]))
    effect, pvalue = ts.pl.association(adata, "association", pairs=PAIR)
    own = rows(adata, "association", "by_radius")
    np.testing.assert_array_equal(effect.lines[0].get_ydata(), own["effect_size"])
    np.testing.assert_allclose(pvalue.lines[0].get_ydata(), -np.log10(own["pvalue"]))
    assert effect.collections[0].get_paths()[0].vertices[:, 1].max() == own["effect_upper"].max()
    forest = ts.pl.count_model(adata, "count_model")
    np.testing.assert_array_equal(forest.lines[0].get_xdata(), ts.get.table(adata, "count_model")["coef"][1:])


@pytest.mark.parametrize(
    ("tool", "key", "options"),
    [
        *[(name, name, {}) for name in every_tool.TOOLS],
        *[(name, name, {"kind": "heatmap"}) for name in ("aggregate", "mixed_model", "association")],
        ("distribution_equality", "distribution_equality", {"kind": "null", "libraries": [1], "pairs": PAIR}),
        ("type_probability", "type_probability", {"kind": "dominant", "libraries": [2]}),
        ("fanova", "f", {"kind": "groups", "pairs": PAIR}),
        ("aggregate", "points", {"group_key": "group", "pairs": [("tumor", "tumor")]}),
    ],
)
def test_every_plot_draws_on_a_given_axes(adata, tool, key, options):
    figure, ax = plt.subplots(figsize=(5, 4))
    assert getattr(ts.pl, tool)(adata, key, ax=ax, **options) is ax
    figure.canvas.draw()
    assert ax.lines or ax.images
    assert plt.get_fignums() == [figure.number]


def test_a_choice_that_the_result_lacks_is_refused(adata):
    with pytest.raises(ValueError, match="Unknown pair"):
        ts.pl.kamp(adata, "kamp", pairs=[("tumor", "*")])
    with pytest.raises(ValueError, match="no rows by library"):
        ts.pl.fanova(adata, "f", libraries=[1])
