import errno
import io
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayescan as bs
from bayescan._report.page.html import shown_figures
from tests.results.kinds import AWKWARD, MAKERS, OWN_CODE, Subclassed, made, patients
from tests.space.test_windows import FAMILIES, Squares

SAVED = Path(__file__).parent / "saved"
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def assert_holds(found, expected):
    """Later releases may add keys, and may not lose or change any."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    else:
        # Some readings are computed anew, by an optimiser that stops within about 1e-6.
        is_number = isinstance(expected, float)
        assert found == (pytest.approx(expected, rel=1e-5) if is_number else expected)


@pytest.mark.parametrize("kind", MAKERS)
def test_a_result_comes_back_whole(kind):
    result = made(kind)
    loaded = bs.load(result.save("r.bayescan"))
    assert (type(loaded), loaded.to_dict(), str(loaded)) == (
        type(result),
        result.to_dict(),
        str(result),
    )
    assert loaded.to_geodataframe().equals(result.to_geodataframe())
    with pytest.raises(bs.InputError, match="overwrite=True"):
        result.save("r.bayescan")


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/*.bayescan")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
@pytest.mark.filterwarnings("ignore::bayescan.BayescanWarning")
def test_files_of_every_released_format_open_and_work(path):
    result, kind = bs.load(path, method=OWN_CODE.get(path.stem)), path.stem
    n_pictures = result.to_html("r.html").read_text().count("<img")
    assert n_pictures == len(shown_figures(result._page()))
    if isinstance(result, bs.ScanResult):
        same = result.filter(max_sites=9).clusters.iloc[0]
        assert_holds(same.dropna().to_dict(), result.clusters.iloc[0].dropna().to_dict())
        assert result.filter(max_sites=1).clusters["n_sites"].max() == 1
    if isinstance(fit := result if kind == "fit" else getattr(result, "fit", None), bs.FrailtyFit):
        np.testing.assert_allclose(
            fit.idata.posterior["frailty"].mean(["chain", "draw"]), fit.frailties["mean"]
        )


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_windows_come_back(family):
    result = bs.scan(np.arange(25.0) % 7, bs.simulate.grid(5, 5), windows=family, n_replicates=0)
    loaded = bs.load(result.save("r.bayescan"), windows=Squares())
    assert loaded.n_windows == result.n_windows and loaded.filter(max_sites=3).clusters.equals(
        result.filter(max_sites=3).clusters
    )


def test_what_needs_the_user_s_code_says_what_to_pass():
    with pytest.raises(bs.InputError, match=r"load\(path, method="):
        bs.load(made("own").save("a.bayescan")).filter(max_sites=1)
    result = bs.scan(np.arange(9.0), bs.simulate.grid(3, 3), windows=Squares())
    with pytest.raises(bs.InputError, match=r"load\(path, windows="):
        bs.load(result.save("b.bayescan")).filter(max_sites=1)
    fit, new = bs.load(made("frailty").save("c.bayescan")).fit, patients().head(2)
    assert fit.predict_survival(new).equals(made("frailty").fit.predict_survival(new))
    unknown = bs.load(rewritten(b'"np.exp(z) + stage"', b'"np.sinh(z) + stage"')).fit
    with pytest.raises(bs.InputError, match=r"give formula='np\.sinh"):
        unknown.predict_survival(new)
    assert len(bs.load(made("fit").save("d.bayescan")).predict_survival(new)) == 202


def rewritten(old, new):
    with (
        zipfile.ZipFile(made("frailty").save("good.bayescan", overwrite=True)) as good,
        zipfile.ZipFile("bad.bayescan", "w") as bad,
    ):
        assert old in good.read("bayescan.json")
        for name in good.namelist():
            bad.writestr(
                name,
                good.read(name).replace(old, new) if name.endswith("json") else good.read(name),
            )
    return "bad.bayescan"


def test_loading_evaluates_no_formula():
    result = bs.load(rewritten(b'"np.exp(z) + stage"', b"\"I(open('ran', 'w'))\""))
    result.filter(max_sites=2).export("out")
    assert not Path("ran").exists()


def test_newer_truncated_and_foreign_files():
    with pytest.raises(bs.InputError, match="newer bayescan"):
        bs.load(rewritten(b'"format_version": 3', b'"format_version": 99'))
    with pytest.raises(bs.InputError, match="damaged"):
        bs.load(rewritten(b'"type": "priors"', b'"type": "os.system"'))
    for content in (Path("good.bayescan").read_bytes()[:-200], b"a,b\n", b""):
        Path("bad.bayescan").write_bytes(content)
        with pytest.raises(bs.InputError, match="not a saved bayescan result, or is truncated"):
            bs.load("bad.bayescan")


def test_a_wrong_type_or_a_short_array_is_damage():
    with pytest.raises(bs.InputError, match="damaged"):
        bs.load(rewritten(b'"n_replicates": 39', b'"n_replicates": "39"'))
    with zipfile.ZipFile("good.bayescan") as good:
        members = {name: good.read(name) for name in good.namelist()}
    arrays = {n: np.load(io.BytesIO(b)) for n, b in members.items() if n.endswith("npy")}
    # The patients, the replicates and the draws.
    shortened = [name for name, a in arrays.items() if len(a) in (135, 39) or a.ndim == 3]
    assert len(shortened) > 10
    for short in shortened:
        np.save(buffer := io.BytesIO(), arrays[short][:-1])
        with zipfile.ZipFile("bad.bayescan", "w") as bad:
            for name, content in (members | {short: buffer.getvalue()}).items():
                bad.writestr(name, content)
        with pytest.raises(bs.InputError, match="damaged"):
            bs.load("bad.bayescan")


def test_a_subclass_of_hfss_keeps_its_number_of_components():
    sites = bs.simulate.grid(4, 4)
    values = np.random.default_rng(1).normal(size=(16, 8))
    result = bs.scan(values, sites, method=Subclassed(), rng=1)
    loaded = bs.load(result.save("r.bayescan"), method=Subclassed())
    assert loaded.n_components == result.n_components > 2
    assert loaded.filter(max_sites=2).clusters.equals(result.filter(max_sites=2).clusters)


def test_an_export_keeps_text_as_text():
    folder = made("counts").export("out")
    cells = [
        row[0]
        for row in openpyxl.load_workbook(folder / "tables.xlsx")["sites"].iter_rows(min_row=2)
    ]
    assert {(cell.value, cell.data_type) for cell in cells} == {(site, "s") for site in AWKWARD}
    assert set(pd.read_csv(folder / "sites.csv")["site"]) == {*AWKWARD, "'=1+1"} - {"=1+1"}
    layer = geopandas.read_file(folder / "map.gpkg")
    assert set(layer.query("cluster == 1")["site"]) == set(AWKWARD[:3]) and layer.crs == "EPSG:4326"


def listing(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), bs.InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_export_leaves_the_earlier_one(monkeypatch, fault, raised):
    before = listing(made("counts").export("out"))

    def fail(table, path):
        path.write_text("half")
        raise fault

    monkeypatch.setattr("bayescan._report.export.folder.write_csv", fail)
    with pytest.raises(raised):
        made("gaussian").export("out", overwrite=True)
    assert listing("out") == before


def test_overwriting_removes_stale_results_and_nothing_else():
    made("weibull").export("out")
    Path("out/figures/mine.png").write_text("mine")
    with pytest.raises(bs.InputError, match="earlier results"):
        made("counts").export("out")
    made("counts").export("out", overwrite=True)
    assert {path.name for path in Path("out/figures").iterdir()} == {
        "map.png",
        "map.pdf",
        "null_distribution.png",
        "null_distribution.pdf",
        "mine.png",
    }
    assert not Path("out/covariates.csv").exists()
