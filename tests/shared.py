"""The real data and expected results, which are read in place and never copied."""

import functools
import json
import os
from pathlib import Path

import pandas as pd
import pytest

import bayescan as bs

ROOT = Path(os.environ.get("BAYESCAN_SHARED") or Path(__file__).parents[2] / "shared")
PARIS = ["75", "77", "78", "91", "92", "93", "94", "95"]
POLLUTANTS = ["NO2", "O3", "PM10", "PM2.5"]
LEUKAEMIA = {
    "duration_col": "time",
    "event_col": "cens",
    "site_col": "district",
    "formula": "age + sex + wbc + tpi",
}


def path(name):
    if not (ROOT / name).exists():
        pytest.skip(f"{name} is absent; BAYESCAN_SHARED names the folder of reference data")
    return ROOT / name


def reference(name):
    return json.loads(path(f"reference/{name}.json").read_text())


def table(name):
    return pd.read_csv(path(f"data/{name}.csv"), dtype={"canton": str})


@functools.cache
def polygons(name, id_col):
    import geopandas

    return bs.Sites.from_geodataframe(geopandas.read_file(path(f"data/{name}")), id_col)


def france():
    return polygons("france/departements.gpkg", "code")


def cantons():
    return polygons("air/cantons.geojson", "canton")


def leukaemia():
    return table("leukaemia/patients"), polygons("leukaemia/districts.gpkg", "district")


def air():
    return table("air/daily"), bs.Sites.from_frame(table("air/centres"), "canton")


def fourteen_cantons():
    """The 14 cantons nearest to the centroid of the map. They are contiguous."""
    sites = cantons()
    centre = ((sites.coordinates - sites.coordinates.mean(axis=0)) ** 2).sum(axis=1).argmin()
    return sites.ids[sites.distances([centre])[0].argsort()[:14]].tolist()


SAO_PAULO = {
    "duration_col": "time_days",
    "event_col": "event",
    "event_value": [1, 2],
    "site_col": "municipality",
    "formula": "age + female + stage + year",
}


def sao_paulo():
    sites = bs.read_sites(
        path("data/sao_paulo/municipalities.csv"), "municipality", name_col="name"
    )
    return table("sao_paulo/patients"), sites, path("data/sao_paulo/adjacency.csv")
