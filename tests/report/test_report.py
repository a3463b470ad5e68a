import re
import shutil

import geopandas
import numpy as np
import pytest
import shapely

import bayescan as bs
from tests.helpers import COHORT
from tests.results.kinds import AWKWARD, made

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture
def page():
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=QUIET).new_page()


def test_the_report_in_a_browser(page):
    path, troubles = made("frailty").to_html("report.html").resolve(), []
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", troubles.append)
    page.on("dialog", troubles.append)
    page.on(
        "request", lambda r: r.url.startswith(("data:", path.as_uri())) or troubles.append(r.url)
    )
    page.goto(path.as_uri())
    assert AWKWARD[0] in page.inner_text("main") and "seed 1" in page.inner_text("main")
    named = set()
    for area in page.locator("#map path").all():
        area.hover()
        named.add(page.inner_text("#tooltip").splitlines()[0])
    assert named == set(AWKWARD)
    whole = page.get_attribute("#map", "viewBox")
    page.click("#zoom-in")
    assert float(page.get_attribute("#map", "viewBox").split()[2]) < float(whole.split()[2])
    page.click("#clusters tbody tr")
    assert page.locator("#map path.selected").count() == 3
    page.click("#reset")
    assert page.get_attribute("#map", "viewBox") == whole
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert not troubles


def test_three_thousand_detailed_polygons_stay_under_10_mb():
    rng, turn = np.random.default_rng(1), np.exp(2j * np.pi * np.arange(400) / 400)
    rings = (
        turn * rng.uniform(0.3, 0.5, (3000, 400))
        + (np.arange(3000) % 60 + 1j * (np.arange(3000) // 60))[:, None]
    )
    shapes = geopandas.GeoDataFrame(
        geometry=shapely.polygons(1000 * np.dstack([rings.real, rings.imag]))
    )
    result = bs.scan(
        rng.normal(size=3000),
        bs.Sites.from_geodataframe(shapes),
        windows=bs.Circular(max_sites=5),
        n_replicates=19,
    )
    path = result.to_html("report.html")
    assert path.stat().st_size < 10e6 and path.read_text().count("<path") == 3000


def test_patients_at_their_own_coordinates_are_not_shown():
    rng = np.random.default_rng(1)
    table = bs.simulate.survival(bs.simulate.grid(1, 2), 900, rng=1).assign(
        x=rng.random(900) * 1e4, y=rng.random(900) * 1e4
    )
    table["site"] = [f"patient-{n}" for n in range(900)]
    text = (
        bs.scan_survival(table, method="exponential", n_replicates=19, **COHORT)
        .to_html("r.html")
        .read_text()
    )
    assert "patient-" not in text and text.count("<path") <= 21 * 21


def test_the_layers_switch_and_keep_the_borders(page):
    result = made("frailty")
    page.goto(result.to_html("report.html").resolve().as_uri())

    def fills():
        return page.eval_on_selector_all(
            "#map path", "all => all.map(a => getComputedStyle(a).fill)"
        )

    first = fills()
    page.check("#layers input[value=Membership]")
    darkness = [-sum(map(int, re.findall(r"\d+", fill))) for fill in fills()]
    assert np.corrcoef(darkness, result.membership)[0, 1] > 0.95
    assert (
        page.locator(".key:visible").inner_text().startswith("Probability")
        and page.locator("#map polyline").count()
    )
    page.check("#layers input[value=Clusters]")
    assert len(set(fills())) == 2
    page.check("#layers input[value='Hazard ratio']")
    assert len(set(first)) == 9
    assert fills() == first and page.text_content("#bar").strip().endswith("km")


def test_the_timeline_follows_the_chosen_cluster_and_tables_fit_a_phone(page):
    result = made("space-time")
    page.goto(result.to_html("report.html").resolve().as_uri())
    for number in (2, 1):
        page.click(f"#clusters tr[data-cluster='{number}']")
        told = page.locator(".timeline:visible title").all_text_contents()
        assert [int(text.split()[1]) for text in told] == result.timeline(number)[
            "observed"
        ].tolist()
    assert page.locator(".timeline:visible").count() == 1
    page.set_viewport_size({"width": 390, "height": 700})
    assert page.eval_on_selector_all(
        ".scroll", "all => all.every(a => a.scrollWidth <= a.clientWidth)"
    )
