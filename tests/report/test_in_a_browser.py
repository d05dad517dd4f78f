"""The report in Chromium. With TISSUESTAT_REQUIRE_BROWSER set, a missing browser is a failure and not a skip."""

import os
import shutil

import pytest
from reports import IMAGE, SCRIPT, SVG, compared

import tissuestat as ts

ROWS = "#section-0 table.sortable >> nth=0 >> tbody tr:visible"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        (pytest.fail if os.environ.get("TISSUESTAT_REQUIRE_BROWSER") else pytest.skip)("needs chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def adata():
    return compared()


@pytest.fixture
def opened(browser, tmp_path):
    """Open a report offline. Afterwards, check that it asked for no other file and had no error."""
    context, events = browser.new_context(offline=True), []

    def open_report(adata):
        address, page = ts.report(adata, tmp_path / "report.html").as_uri(), context.new_page()
        page.on("pageerror", events.append)
        page.on("console", events.append)
        page.on("request", lambda request: request.url == address or events.append(request.url))
        page.goto(address)
        return page

    yield open_report
    context.close()
    assert not events


def column(page, index):
    return [row.split("\t")[index] for row in page.locator(ROWS).all_inner_texts()]


def test_the_table_sorts_and_filters(adata, opened):
    page, table = opened(adata), ts.get.table(adata, "cell_type_kamp_compare")
    heading = page.locator("#section-0").get_by_role("button", name="Fold change").first
    for ascending in (True, False):
        heading.click()
        expected = table.sort_values("effect", ascending=ascending)
        assert (column(page, 0), column(page, 1)) == (list(expected["source"]), list(expected["target"]))
    page.locator("#section-0 [type=search]").first.fill("MACRO tumor")
    assert (column(page, 0), column(page, 1)) == (["macrophage"], ["tumor"])
    page.locator("#section-0 [type=search]").first.fill("")
    page.locator("#section-0 [type=checkbox]").first.check()
    assert len(column(page, 0)) == (table["pvalue_adj"] <= 0.05).sum() > 0


def test_choosing_a_pair_draws_its_curves_subjects_and_images(adata, opened):
    page = opened(adata)
    page.locator("table.map td[title^='macrophage – tumor']").first.click()
    detail = page.locator("#detail-0")
    assert detail.locator("h4").inner_text() == "macrophage – tumor"
    assert detail.locator(".plots svg title", has_text="P07").count() == 1
    n_colours = detail.locator("figure canvas").evaluate_all(
        """all => all.map(canvas => new Set(new Uint32Array(
            canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer)).size)"""
    )
    assert len(n_colours) == 4
    assert min(n_colours) > 3
    page.locator(ROWS).first.press("Enter")
    assert detail.locator("h4").inner_text() != "macrophage – tumor"


def test_labels_stay_text_in_the_page_and_its_plots(opened):
    page = opened(compared(hostile=True))
    page.locator("a.show").first.click()
    assert page.title() != "run"
    assert (page.locator("img").count(), page.locator("script").count(), page.locator("[onload]").count()) == (0, 2, 0)
    shown = page.locator("#detail-0").text_content()
    assert [label in shown for label in (SCRIPT, IMAGE, SVG)] == [True] * 3


def test_it_prints_whole_tables_and_fits_the_page(adata, opened):
    page = opened(adata)
    page.set_viewport_size({"width": 720, "height": 1000})
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 720
    assert page.locator(".scroll").evaluate_all("all => all.every(box => box.scrollHeight <= box.clientHeight + 1)")
    assert not page.locator("nav").is_visible()
    assert page.pdf().startswith(b"%PDF")
