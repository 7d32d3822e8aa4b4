import numpy as np
import pytest

from clustermend_worker.engine.apply.members import Splice
from clustermend_worker.store.arrays import pack_memory, unpack_memory


@pytest.mark.parametrize("size", [0, 1, 20, 3000])
@pytest.mark.parametrize("changes", [0, 1, 2, 100])
def test_a_splice_gives_the_new_list(size, changes):
    random = np.random.default_rng(size + changes)
    for _ in range(20):
        old = np.sort(random.choice(2 * size + 100, size, replace=False))
        new = np.setxor1d(old, random.choice(2 * size + 100, changes))
        splice = Splice.between(old, new)
        assert old[[*splice.removed]].tolist() == np.setdiff1d(old, new).tolist()
        assert splice.apply(old.tolist(), new[[*splice.inserted]].tolist()) == new.tolist()


@pytest.mark.parametrize("largest", [0, 127, 128, -129, 2**15, 2**31, 2**62])
def test_memory_keeps_its_numbers_at_every_width(largest):
    memory = np.array([[1, largest, 0], [2, 3, -1]])
    assert unpack_memory(pack_memory(memory), 2).tolist() == memory.tolist()
