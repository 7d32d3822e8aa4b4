"""Sentence embeddings of the newsgroup posts, for the tree benchmark.

`python -m benchmarks.embeddings COUNT` computes them once, and saves them in the user's cache.
"""

import gzip
import json
import os
import sys
from pathlib import Path

import numpy as np

WORDS = 30


def passages():
    """Return the first 30 words of every post, followed by the next 30 words of every post."""
    from benchmarks.real_data import FOLDER

    with gzip.open(FOLDER / "newsgroups/train.jsonl.gz", "rt", encoding="utf-8") as file:
        posts = [json.loads(line)["text"].split() for line in file]
    cut = (words[start : start + WORDS] for start in (0, WORDS) for words in posts)
    return [" ".join(words) for words in cut if words]


def path_for(count):
    """Return the path of the cache file that holds `count` embeddings."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "clustermend" / f"posts-{count}.npy"


if __name__ == "__main__":
    # These are imported here, so that they add nothing to the memory of a measured build.
    from clustermend_worker.features.sentences import SentenceEmbedder
    from tests.sentence_model import NAME

    count = int(sys.argv[1]) if sys.argv[1:] else 20_000
    if not (path := path_for(count)).exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, SentenceEmbedder(NAME).embed([text[:240] for text in passages()[:count]]))
    print(f"The embeddings are in {path}.")
