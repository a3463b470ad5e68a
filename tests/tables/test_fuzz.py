import pytest

from tests import fuzz


@pytest.mark.parametrize("reader", fuzz.READERS)
def test_a_damaged_file_is_read_or_refused(reader):
    assert {fuzz.attempt(reader, seed) for seed in range(60)} == {True, False}
