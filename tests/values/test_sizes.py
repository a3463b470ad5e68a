"""A size that cannot run is refused before anything is allocated."""

import numpy as np
import pytest

import bayescan as bs

SITES = bs.simulate.grid(3, 3)
HUGE = 10**12


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: bs.simulate.grid(10**6, 10**6), "sites are more than the limit"),
        (lambda: bs.simulate.survival(SITES, HUGE), "Lower n_patients"),
        (lambda: bs.simulate.recurrent_events(SITES, {0: HUGE}), "Lower n_patients"),
        (lambda: bs.simulate.curves(SITES, n_times=HUGE), "GB of memory"),
        (lambda: bs.simulate.multivariate_curves(SITES, n_variables=10**6), "GB of memory"),
        (lambda: bs.simulate.values(SITES, n_variables=10**6), "GB of memory"),
        (lambda: bs.Smoothing("bspline", n_basis=HUGE), "n_basis=.* above the limit"),
        (lambda: bs.scan(np.eye(9), SITES, smoothing=bs.Smoothing(grid=HUGE)), "grid=.* above"),
        (lambda: bs.statistics.check("ug", n_datasets=HUGE), "n_datasets=.* above the limit"),
    ],
)
def test_a_huge_size_is_refused(work, message):
    with pytest.raises(bs.InputError, match=message):
        work()
