"""The public data sets that tests and benchmarks read in place.

They live in the folder named by REAL_DATA_DIR, by default `../shared/data` beside the checkout.
"""

import csv
import gzip
import json
import os
import random
from functools import cache
from pathlib import Path

from sklearn.feature_extraction.text import TfidfVectorizer

FOLDER = Path(os.environ.get("REAL_DATA_DIR") or Path(__file__).parents[2] / "shared" / "data")
SAMPLES = "ABCDE"
# The record sets by name, each with the columns that are compared.
RECORD_SETS = {
    "cora": "author,title,venue,year,pages,volume,publisher,address,editor,institution,month,note",
    "affiliations": "affiliation",
    "musicbrainz": "title,artist,album",
    "abtbuy": "name",
    "banking77": "text",
}
LISTING_COLUMNS = "name,address,zip,phone"


@cache
def listings():
    """Return the Chicago listings' character 3-gram tf-idf, rule-made clusters and truth."""
    with (FOLDER / "listings.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    texts = [" ".join(row[c] for c in ("name", "address", "zip", "phone")) for row in rows]
    vectors = TfidfVectorizer(analyzer="char_wb", ngram_range=(3, 3)).fit_transform(texts)
    return vectors, [row["cluster"] for row in rows], [row["truth"] for row in rows]


@cache
def newsgroups(sample):
    """Return the word tf-idf and the groups of a sample: "A" to "E", or "train" for all posts."""
    name, opener = ("train.jsonl.gz", gzip.open) if sample == "train" else (f"{sample}.jsonl", open)
    with opener(FOLDER / "newsgroups" / name, "rt", encoding="utf-8") as file:
        posts = [json.loads(line) for line in file]
    vectorizer = TfidfVectorizer(stop_words="english", sublinear_tf=True)
    return vectorizer.fit_transform([p["text"] for p in posts]), [p["truth"] for p in posts]


def path_of(name):
    return FOLDER / ("listings.csv" if name == "listings" else f"records/{name}.csv")


def rows_of(name):
    """Return the rows of one of RECORD_SETS, or of the listings."""
    with path_of(name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def shuffled_rows(name, seed):
    random.Random(seed).shuffle(rows := rows_of(name))
    return rows
