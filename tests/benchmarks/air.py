"""The scans of values on the air data, in CPU seconds for 999 replicates."""

import functools

import numpy as np

import bayescan as bs
from bayescan._common.threads import serial_blas
from tests import shared
from tests.benchmarks.measure import in_r, peak_mb, seconds, wall
from tests.helpers import listed

# The data's shape, and how many replicates of HDSpatialScan its time is extrapolated from.
METHODS = {
    "ug": ("one", 400), "unp": ("one", 998), "mg": ("many", 1), "mnp": ("many", 20),
    "pfss": ("curve", 20), "dffss": ("curve", 5), "npfss": ("curve", 25), "urbfss": ("curve", 20),
    "npfss, 4 variables": ("curves", 10), "mpfss": ("curves", 8), "mdffss": ("curves", 2),
    "mrbfss": ("curves", 2),
}  # fmt: skip
PEER = """
daily <- read.csv("{daily}"); centres <- read.csv("{centres}")
curves <- lapply(split(daily[, 3:6], daily$canton), function(rows) t(as.matrix(rows)))
many <- t(sapply(curves, rowMeans)); one <- many[, 1]
curve <- t(sapply(curves, function(m) m[1, ]))
timed <- function(n) sum(system.time(capture.output(SpatialScan("{method}", {shape},
    as.matrix(centres[, 2:3]), "WGS84", MC = n, times = {times})))[c(1, 2, 4, 5)])
first <- timed(1); more <- timed(1 + {extra})
cat("\\n", first + (more - first) * 998 / {extra})
"""


def arrays():
    daily, sites = shared.air()
    curves = daily[shared.POLLUTANTS].to_numpy().reshape(len(sites), -1, 4).transpose(0, 2, 1)
    return sites, {
        "curves": curves,
        "curve": curves[:, 0],
        "many": curves.mean(axis=2),
        "one": curves[:, 0].mean(axis=1),
    }


def ours(values, sites, method, **options):
    def scan():
        return bs.scan(values, sites, method=method, rng=1, n_jobs=1, **options).clusters

    scan()
    return {"bayescan s": seconds(scan, 5), "peak MB": peak_mb()}


def beside(figures, name, theirs):
    return figures | (
        {}
        if theirs is None
        else {"against": name, "its s": theirs, "ratio": theirs / figures["bayescan s"]}
    )


def against_hdspatialscan(name):
    (shape, extra), (sites, data), method = METHODS[name], arrays(), name.split(",")[0]
    files = {part: shared.path(f"data/air/{part}.csv") for part in ("daily", "centres")}
    times = "1:56" if "curve" in shape else "NULL"
    figures = ours(data[shape], sites, method)
    theirs = in_r(
        "HDSpatialScan",
        PEER.format(method=method.upper(), shape=shape, extra=extra, times=times, **files),
    )
    return beside(figures, "HDSpatialScan", theirs and theirs[0])


def contrasts(sites, windows):
    """The matrix whose product with centred values is each window's d."""
    inside = np.array([np.isin(range(len(sites)), window) for window in listed(windows, sites)])
    sizes = inside.sum(axis=1, keepdims=True)
    return inside * np.sqrt(len(sites) / (sizes * (len(sites) - sizes)))


def against_a_matrix_product():
    (sites, data), rng = arrays(), np.random.default_rng(1)
    figures, matrix = ours(data["curve"], sites, "pfss"), contrasts(sites, bs.Circular())
    centred = data["curve"] - data["curve"].mean(axis=0)
    with serial_blas():
        once = seconds(lambda: ((matrix @ rng.permutation(centred)) ** 2).sum(axis=1).max(), 10)
    return beside(figures, "NumPy, one matrix product a replicate", 1000 * once)


def against_eigendecompositions():
    table, windows = shared.table("curves/britain_temperature"), bs.Circular(max_share=1)
    sites, curves = bs.Sites.from_frame(table), table.iloc[:, 3:].to_numpy()
    figures = ours(curves, sites, bs.statistics.HFSS(6), windows=windows)
    matrix, centred = contrasts(sites, windows), curves - curves.mean(axis=0)

    def once():
        d = matrix @ centred
        values, vectors = np.linalg.eigh(centred.T @ centred - d[:, :, None] * d[:, None])
        return (
            (np.einsum("wt,wtk->wk", d, vectors[:, :, -6:]) ** 2 / values[:, -6:]).sum(axis=1).max()
        )

    with serial_blas():
        return beside(figures, "NumPy, batched eigh", 1000 * seconds(once, 2))


CASES = {name: functools.partial(against_hdspatialscan, name) for name in METHODS} | {
    "pfss, baseline": against_a_matrix_product,
    "hfss, British data": against_eigendecompositions,
}


def calibrated(name):
    (sites, data), method = arrays(), name.split(",")[0]
    values, shape = data[METHODS.get(name, ("curve",))[0]], {"method": method, "calibrate": True}
    bs.scan(values, sites, n_replicates=1, max_clusters=1, **shape)
    return {"wall s": wall(lambda: bs.scan(values, sites, rng=1, **shape))}


CASES |= {f"calibrated {n}": functools.partial(calibrated, n) for n in (*METHODS, "hfss")}
