"""The benchmarks' own arithmetic."""

import numpy as np
import pytest

from benchmarks.live.traffic import per_second


def test_a_rate_covers_whole_batches():
    sizes = [500, 120, 500, 500, 60, 500, 380, 9]  # Each event takes a millisecond.
    starts = np.cumsum([0, *sizes[:-1]]) / 1000
    assert per_second(np.repeat(starts, sizes)) == pytest.approx(1000)


def test_a_run_of_one_batch_gives_no_rate():
    with pytest.raises(ValueError, match="too few batches"):
        per_second([5.0] * 400)
