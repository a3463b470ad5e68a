"""The pictures of the manual whose code it does not show. All their data are simulated."""

import contextlib
import functools
import io
import re
from pathlib import Path

import numpy as np
from matplotlib import colors, patches, pyplot

import bayescan as bs

HIGH = "#d55e00"
SIDE = 12
GRID = bs.simulate.grid(SIDE, SIDE)


def _panels(count, height=3.2):
    return pyplot.subplots(1, count, figsize=(8.4, height), layout="constrained")


def _paint(ax, values, title, **colours):
    image = ax.pcolormesh(
        np.arange(SIDE) + 0.5,
        np.arange(SIDE) + 0.5,
        np.reshape(values, (SIDE, SIDE)),
        edgecolors="white",
        linewidth=0.5,
        **colours,
    )
    ax.set_title(title, fontsize=11)
    ax.set_aspect("equal")
    ax.set_axis_off()
    return image


def _paint_ratios(figure, axes, log_ratios):
    """`log_ratios` has a map for each title."""
    for ax, (title, values) in zip(axes, log_ratios.items(), strict=True):
        image = _paint(ax, values, title, cmap="RdBu_r", vmin=-0.8, vmax=0.8)
    bar = figure.colorbar(image, ax=axes, shrink=0.75, label="Hazard ratio")
    bar.set_ticks(np.log([0.5, 0.7, 1, 1.4, 2]), labels=["0.5", "0.7", "1", "1.4", "2"])


def _field(rho, sd, seed):
    patients = bs.simulate.survival(GRID, len(GRID), sigma2=1, rho=rho, rng=seed)
    effects = patients.set_index("site")["frailty"].reindex(GRID.ids).to_numpy()
    return sd * (effects - effects.mean()) / effects.std()


def _circle(centre, radius):
    return np.hypot(*(GRID.coordinates - centre).T) <= radius


def _cohort(effects, n_patients, seed):
    patients = bs.simulate.survival(GRID, n_patients, rng=seed)
    return patients.assign(time=patients["time"] / np.exp(effects[patients["site"]]))


COLUMNS = {"duration_col": "time", "event_col": "event", "site_col": "site", "rng": 1}


def windows():
    _, axes = _panels(3, height=3)
    circles = [((3.5, 7.5), 1.5), ((3.5, 7.5), 3.1), ((8.5, 3.5), 2.3)]
    titles = ["A small window", "A larger one at that centre", "One at another centre"]
    for ax, (centre, radius), title in zip(axes, circles, titles, strict=True):
        shades = colors.ListedColormap(["0.9", HIGH])
        _paint(ax, _circle(centre, radius), title, cmap=shades)
        ax.add_patch(patches.Circle(centre, radius, fill=False, linewidth=1.5))
        ax.plot(*centre, "k.")


def neighbours():
    figure, axes = _panels(3, height=2.7)
    maps = {f"ρ = {rho}": _field(rho, 0.3, seed=3) for rho in (0, 0.8, 0.99)}
    _paint_ratios(figure, axes, maps)


def shrinkage():
    truth = _field(0.99, 0.3, seed=3)
    patients = _cohort(truth, 8 * len(GRID), seed=1)
    fit = bs.fit_frailty(patients, GRID, engine="laplace", **COLUMNS)
    crude = -np.log(patients.groupby("site")["time"].mean())
    fitted = fit.frailties["mean"]
    figure, axes = _panels(3, height=2.7)
    maps = {
        "The truth": truth,
        "Each site's own rate": crude - crude.mean(),
        "The frailty model": fitted - fitted.mean(),
    }
    _paint_ratios(figure, axes, maps)


def calibration():
    """The p-values in the titles are those of real scans of the two cohorts."""
    background = _field(0.9, 0.2, seed=3)
    maps = {}
    for name, effect in {"Ordinary variation": 0, "The same, with a cluster": 0.7}.items():
        truth = background + effect * _circle((3.5, 3.5), 1.5)
        patients = _cohort(truth, 30 * len(GRID), seed=1)
        scan = functools.partial(bs.scan_survival, patients, GRID, max_clusters=1, **COLUMNS)
        flat = scan(method="exponential").clusters["p_value"][0]
        calibrated = scan(engine="laplace").clusters["p_calibrated"][0]
        maps[f"{name}\nAgainst a flat map: p = {flat:.2g}\nCalibrated: p = {calibrated:.2g}"] = (
            truth
        )
    figure, axes = _panels(2, height=4)
    _paint_ratios(figure, axes, maps)


def overview():
    """The tutorial's result."""
    tutorial = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
    names = {}
    with contextlib.redirect_stdout(io.StringIO()):
        for code in re.findall(r"```python\n(.*?)```", tutorial, re.DOTALL):
            if "result" not in names:
                exec(code, names)
    _, (left, right) = pyplot.subplots(
        1, 2, figsize=(10.5, 4), width_ratios=[3, 2], layout="constrained"
    )
    names["result"].plot_map(ax=left)
    names["result"].plot_survival(ax=right)


DRAWINGS = {each.__name__: each for each in (overview, windows, neighbours, shrinkage, calibration)}
