import itertools

import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from bayescan._inference.exceedance import discoveries, exceedance_table


@pytest.mark.parametrize("seed", range(5))
def test_the_flags_are_the_largest_set_within_the_false_discovery_rate(seed):
    probabilities = np.random.default_rng(seed).uniform(0.8, 1, 9)
    sets = (np.array(flags) for flags in itertools.product([False, True], repeat=9) if any(flags))
    sizes = [flags.sum() for flags in sets if (1 - probabilities[flags]).mean() <= 0.05]
    found = discoveries(probabilities)
    assert found.sum() == max(sizes)
    assert probabilities[found].min() > probabilities[~found].max()


def test_each_side_has_its_own_bound():
    draws = np.log([[1.2, 1.05, 0.95, 0.9]] * 10)
    table = exceedance_table(draws, 1.1, pd.Index(list("abcd")))
    assert table["probability_above"].tolist() == [1, 0, 0, 0]
    assert table["probability_below"].tolist() == [0, 0, 0, 1]
    assert table["flag"].dropna().to_dict() == {"a": "high", "d": "low"}
    with pytest.raises(bs.InputError, match="ratio"):
        exceedance_table(draws, 0.9, table.index)
