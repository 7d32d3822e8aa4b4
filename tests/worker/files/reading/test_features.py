"""Reading vectors, pair scores and linkage matrices."""

import gzip
import io

import numpy as np
import pytest
from scipy import sparse
from scipy.cluster import hierarchy

ITEMS = "id,cluster\n007,a\n7,a\nx,b\n"
VECTORS = np.array([[1.5, -2], [0, 0], [0.25, 4]])
PAIRS = "unique_id_l,unique_id_r,match_probability\n007,7,0.875\nx,7,0.5\n"
SCORES = [[0, 0.875, 0], [0.875, 0, 0.5], [0, 0.5, 0]]
TREE = hierarchy.linkage(VECTORS, "average")


def saved(write, *arrays, **options):
    """Return the bytes that a function such as `numpy.save` writes."""
    out = io.BytesIO()
    write(out, *arrays, **options)
    return out.getvalue()


def with_column(header, *cells):
    """Return the items as TSV, with one more column."""
    lines = zip(ITEMS.replace(",", "\t").splitlines(), [header, *cells], strict=True)
    return "".join(f"{line}\t{cell}\n" for line, cell in lines)


VECTOR_FILES = {
    "npy": saved(np.save, VECTORS),
    "half precision": saved(np.save, VECTORS.astype("f2")),
    "big-endian by columns": saved(np.save, np.asfortranarray(VECTORS, ">f8")),
    "gzip": gzip.compress(saved(np.save, VECTORS)),
    "dense npz": saved(np.savez_compressed, VECTORS),
    "csr": saved(sparse.save_npz, sparse.csr_matrix(VECTORS)),
    "coo": saved(sparse.save_npz, sparse.coo_array(VECTORS)),
}


@pytest.mark.parametrize("form", VECTOR_FILES)
def test_vectors_come_from_a_file(read, save, form):
    dataset = read(ITEMS, vectors=str(save(VECTOR_FILES[form], "v")), similarity="dot")
    assert np.array_equal(dataset.similarity.matrix(), VECTORS @ VECTORS.T)


@pytest.mark.parametrize(
    "cells",
    [
        ("v", "[1.5, -2]", "[0, 0]", "[2.5e-1, 4]"),
        ("v", "[ 1.5 -2. ]", "[0. 0.]", '"[0.25\n 4.  ]"'),
        ("v", "{1.5,-2}", "{0,0}", "{0.25,4}"),
        ("v", "1.5,-2", "0,0", "0.25,4"),
        ("v", "1,5; -2", "0; 0", "0,25; 4"),
        ("v", "[np.float32(1.5), np.float32(-2.0)]", "[0, 0]", "(0.25, 4)"),
        ("v\tw", "1,5\t−2", "0\t0", "25 %\t4"),
    ],
)
def test_vectors_come_from_columns(read, cells):
    dataset = read(with_column(*cells), vectors=cells[0].replace("\t", ","), similarity="dot")
    assert np.array_equal(dataset.similarity.data, VECTORS)


def test_a_zero_vector_is_similar_to_nothing(read, save):
    dataset = read(ITEMS, vectors=str(save(VECTOR_FILES["npy"], "v")))
    assert dataset.similarity.matrix().diagonal() == pytest.approx([1, 0, 1])


BAD_VECTOR_FILES = {
    "v has 2 vectors, but items has 3 items": saved(np.save, VECTORS[:2]),
    "transpose it": saved(np.save, VECTORS.T),
    "has the shape (3,)": saved(np.save, VECTORS[:, 0]),
    "row 2, the vector of 'x', holds NaN": saved(np.save, np.where(VECTORS == 4, np.nan, 0)),
    "row 0, the vector of '007', holds infinity": saved(
        sparse.save_npz, sparse.csr_array(np.where(VECTORS < 0, np.inf, 0))
    ),
    "beyond the limit of ±1e+18": saved(np.save, VECTORS * 1e20),
    "holds pickled objects": saved(np.save, VECTORS.astype(object)),
    "holds the arrays 'ids', 'v'": saved(np.savez, ids=[1], v=VECTORS),
    "cut off": VECTOR_FILES["npy"][:-1],
    "has 1 vectors": b"1,2\n",
    "has 1,000,000,000 dimensions": saved(  # The header alone is enough to refuse it.
        np.lib.format.write_array_header_1_0,
        {"descr": "<f4", "fortran_order": False, "shape": (3, 10**9)},
    ),
}


@pytest.mark.parametrize("message", BAD_VECTOR_FILES)
def test_a_bad_vector_file_is_refused(refusal, save, message):
    assert message in refusal(ITEMS, vectors=str(save(BAD_VECTOR_FILES[message], "v")))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("v", "[1, 2]", "[1, NaN]", "[1, 2]"), "line 3: 'v' holds NaN"),
        (("v", "[1, 2]", "[1, 2]", "[1, 2, 3]"), "line 4: 'v' holds 3 numbers"),
        (("v", "[1, 2]", "", "[1, 2]"), "line 3: 'v' is empty"),
        (("v", "[1 ... 2]", "", ""), "NumPy shortened"),
        (("v", str([0] * 100_001), "", ""), "100,001 dimensions; the limit is 100,000"),
        (("v\tw", "1\t2", "1\tn/a", "1\t2"), "line 3: 'w' holds 'n/a', which is not a number"),
        (("v\tw", "1\t2,500", "1\t2", "1\t2"), "'2,500' may be a fraction or a number of thou"),
        (("v\tw", "1.5\t2,5", "1\t2", "1\t2"), "use one decimal mark"),
    ],
)
def test_a_bad_vector_cell_is_refused(refusal, cells, message):
    assert message in refusal(with_column(*cells), vectors=cells[0].replace("\t", ","))


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (PAIRS, {}),
        (PAIRS.replace(",", ";").replace(".", ",").encode("utf-16"), {}),
        (PAIRS.replace("unique_", ""), {}),
        (PAIRS + "7,007,0.875\nx,x,1\nx,007,0\n", {}),
        ("w,b,a\n.875,007,7\n5e-1,7,x\n", {"pair_columns": "a,b,w"}),
    ],
)
def test_pairs_make_a_symmetric_sparse_matrix(read, save, content, flags):
    dataset = read(ITEMS, pairs=save(content, "pairs"), **flags)
    assert dataset.measure == "precomputed"
    assert dataset.similarity.data.nnz == 4
    assert dataset.similarity.matrix().tolist() == SCORES


def test_no_pairs_at_all_load_with_a_note(read, save, caplog):
    assert read(ITEMS, pairs=save(PAIRS.split("\n")[0], "pairs")).similarity.data.nnz == 0
    assert "gives no pair a score" in caplog.text


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("x,y,1", "'unique_id_r' names 'y', which is no item of items"),
        ("7.0,x,1", "'unique_id_l' names '7.0', which is no item of items; there is '007'"),
        ("x,007,nan", "'match_probability' holds NaN"),
        ("x,007,", "'match_probability' is empty"),
        ("7,x,0.6", "the pair of '7' and 'x' has the score 0.6, but 0.5 on line 3"),
    ],
)
def test_a_bad_pair_is_refused(refusal, save, row, message):
    assert f"pairs, line 4: {message}" in refusal(ITEMS, pairs=save(f"{PAIRS}{row}\n", "pairs"))


@pytest.mark.parametrize("names", ["a,b", "unique_id_l,unique_id_l,match_probability"])
def test_pair_columns_must_be_three_different_names(refusal, save, names):
    assert "three" in refusal(ITEMS, pairs=save(PAIRS, "pairs"), pair_columns=names)


TREE_FILES = {
    "npy": saved(np.save, TREE),
    "savetxt": saved(np.savetxt, TREE, header="a comment"),
    "quoted csv": saved(np.savetxt, TREE, '"%.17g"', ",", ",\r\n", "a,b,height,size", comments=""),
    "decimal commas": saved(np.savetxt, TREE, delimiter=";").replace(b".", b","),
}


@pytest.mark.parametrize("form", TREE_FILES)
def test_a_linkage_matrix_needs_no_features(read, save, form):
    dataset = read(ITEMS, linkage=save(TREE_FILES[form], "tree"))
    assert np.array_equal(dataset.linkage, TREE)
    assert dataset.similarity is None


BAD_TREE_FILES = {
    "tree: a linkage matrix over 3 items has shape (2, 4), not (1, 4)": saved(np.save, TREE[:1]),
    "tree: row 1 of the linkage matrix miscounts": "0 1 1 2\n2 3 2 4\n",
    "tree, line 2: the row holds 3 numbers, not 4": "0 1 1 2\n2 3 2\n",
    "tree, line 2: the row holds 'n/a'": "Tree of 2026-01-05\nn/a,1,1,2\n2,3,2,3\n",
    "tree, line 1: the row holds NaN": "0 1 nan 2\n2 3 2 3\n",
}


@pytest.mark.parametrize("message", BAD_TREE_FILES)
def test_a_bad_linkage_matrix_is_refused(refusal, save, message):
    assert message in refusal(ITEMS, linkage=save(BAD_TREE_FILES[message], "tree"))
