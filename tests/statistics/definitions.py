"""Each statistic as its paper defines it, for values `x` and a mask `w`. Slow and plain."""

import numpy as np
import scipy.linalg
from scipy import stats


def within(x, w):
    residuals = np.concatenate([x[w] - x[w].mean(axis=0), x[~w] - x[~w].mean(axis=0)])
    return residuals, x[w].mean(axis=0) - x[~w].mean(axis=0), w.sum() * (~w).sum() / len(x)


def gaussian(x, w):
    x = x.reshape(len(x), -1)
    total, residuals = x - x.mean(axis=0), within(x, w)[0]
    return (
        len(x) / 2 * np.log(np.linalg.det(total.T @ total) / np.linalg.det(residuals.T @ residuals))
    )


def wilcoxon(x, w):
    n, m = len(x), w.sum()
    return abs(stats.rankdata(x)[w].sum() - m * (n + 1) / 2) / np.sqrt(m * (n - m) * (n + 1) / 12)


def signs(x):
    gaps = x[:, None] - x
    lengths = np.linalg.norm(gaps, axis=2, keepdims=True)
    return gaps / np.where(lengths > 1e-9, lengths, np.inf)


def spatial_ranks(x):
    x = x - x.mean(axis=0)
    for _ in range(150):
        ranks = signs(x).mean(axis=1)
        x = x @ np.linalg.inv(scipy.linalg.sqrtm(ranks.T @ ranks).real)
        x /= np.abs(x).max()
    return ranks


def rank_test(ranks, w):
    between = sum(group.sum() * (ranks[group].mean(axis=0) ** 2).sum() for group in (w, ~w))
    return ranks.shape[1] * between / (ranks**2).sum(axis=1).mean()


def anova(x, w):
    residuals, gap, factor = within(x, w)
    return factor * gap @ gap / ((residuals**2).sum() / (len(x) - 2))


def hotelling(x, w, n_components=None):
    residuals, gap, factor = within(x, w)
    values, vectors = np.linalg.eigh(residuals.T @ residuals / (len(x) - 2))
    return factor * ((gap @ vectors) ** 2 / values)[::-1][:n_components].sum()


def functional_wilcoxon(x, w):
    total = signs(x.reshape(len(x), -1))[w][:, ~w].sum(axis=(0, 1))
    return np.linalg.norm(total) / np.sqrt(w.sum() * (~w).sum() * len(x))


def manova(x, w, test):
    residuals, gap, factor = within(x, w)
    roots = scipy.linalg.eigvalsh(
        factor * gap @ gap.T, np.einsum("ipt,iqt->pq", residuals, residuals)
    )
    tests = {"lh": roots.sum(), "pillai": (roots / (1 + roots)).sum(), "roy": roots.max()}
    return tests.get(test, np.prod(1 / (1 + roots)))


def weighted_normal(both, w):
    x, weights = both.T

    def squares(group):
        return weights[group] @ (x[group] - np.average(x[group], weights=weights[group])) ** 2

    return len(x) / 2 * np.log(squares(w | ~w) / (squares(w) + squares(~w)))


def over_time(test):
    return lambda x, w: max(test(x[..., t], w) for t in range(x.shape[-1]))


def unchanged(x):
    return x


# The trailing shape of the data, what is computed once from it, and the statistic of that.
DEFINITIONS = {
    "ug": ((), unchanged, gaussian),
    "unp": ((), unchanged, wilcoxon),
    "mg": ((3,), unchanged, gaussian),
    "mnp": ((3,), spatial_ranks, rank_test),
    "pfss": ((12,), unchanged, anova),
    "dffss": ((4,), unchanged, over_time(lambda x, w: hotelling(x[:, None], w) ** 0.5)),
    "npfss": ((12,), unchanged, functional_wilcoxon),
    "urbfss": ((4,), unchanged, over_time(wilcoxon)),
    "hfss": ((6,), unchanged, lambda x, w: hotelling(x, w, 3)),
    "mbuss": ((4,), lambda x: x.mean(axis=1).round(6), wilcoxon),
    "dbuss": ((4,), lambda x: ((x - x.mean(axis=0)) ** 2).mean(axis=1).round(6), wilcoxon),
    "mdffss": ((2, 3), unchanged, over_time(hotelling)),
    "mrbfss": (
        (2, 3),
        lambda x: np.dstack([spatial_ranks(at) for at in x.transpose(2, 0, 1)]),
        over_time(rank_test),
    ),
    **{
        f"mpfss-{test}": ((3, 4), unchanged, lambda x, w, test=test: manova(x, w, test))
        for test in ("lh", "pillai", "roy", "wilks")
    },
}
