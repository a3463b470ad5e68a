"""One colour for each direction and one fill for each verdict, in every figure and on the page."""

from bayescan._inference.findings import CHANCE, DIFFERS, Cluster
from bayescan._report.presenter import Presenter
from bayescan._report.wording import figure

# From Okabe and Ito's set, which readers with any common colour blindness can tell apart.
_DIRECTIONS = {"high": "#D55E00", "low": "#0072B2"}
_UNDIRECTED = "#009E73"


def cluster_colour(cluster: Cluster) -> str:
    return _DIRECTIONS.get(cluster.columns.get("direction", ""), _UNDIRECTED)


def cluster_opacity(cluster: Cluster) -> float:
    """Full if it is significant or untested, half if it only differs, and faint for chance."""
    if cluster.is_significant or cluster.verdict is None:
        return 1.0
    return 0.5 if cluster.verdict == DIFFERS else 0.2


def cluster_label(presenter: Presenter, number: int, cluster: Cluster) -> str:
    settings, way = presenter.findings.settings, presenter.way(cluster)
    label = f"Cluster {number}" + (f", {way}" if way else "")
    if cluster.verdict is None:
        return label
    name = "calibrated p" if settings.calibrate else "p"
    verdict = "may be chance" if cluster.verdict == CHANCE else cluster.verdict
    return f"{label}: {verdict} ({name} = {figure(cluster.test[settings.decisive], 3)})"
