"""Full-text search for clusters, by words, prefixes and misspellings, or by an id.

Each word of the query has *variants* in the word index: the word itself, longer words that start
with it, and words that are one typing error away. For each word of the query, an item scores the
weight of its best variant, multiplied by the word's rarity.

The index gives a rough score, which picks the candidates. Their records are then read and scored
exactly. The amount that is read is bounded, whatever the collection's size.
"""

import math
import string
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from heapq import nlargest

from clustermend_worker.errors import NotFound, UserError
from clustermend_worker.features.records import search_words
from clustermend_worker.queries import lookup
from clustermend_worker.queries.answers import Hit
from clustermend_worker.store import word_index
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head
from clustermend_worker.store.layout import Cluster, Item
from clustermend_worker.store.owners import read_indexed_cluster_ids

_MAX_QUERY_WORDS = 10  # Further words are ignored, as each costs a round trip or two.

# How many runs of the index are read for each kind of variant. The limit for misspellings is low
# because it applies to each of a word's hundreds of possible misspellings.
_MAX_EXACT_RUNS = 40
_MAX_PREFIX_RUNS = 40
_MAX_MISSPELT_RUNS = 4

# How much each kind of variant counts towards an item's score.
_EXACT_WEIGHT = 1.0
_PREFIX_WEIGHT = 0.7
_MISSPELT_WEIGHT = 0.6

_MIN_MISSPELT_LENGTH = 4  # One change turns a shorter word into too many unrelated words.

# More items are scored exactly than hits are wanted, because the rough score may rank them wrongly
# and several may be in one cluster.
_CANDIDATES_PER_HIT = 10
_EXTRA_CANDIDATES = 50


@dataclass(slots=True)
class _Term:
    """A word of the query, and what the index has for it.

    Attributes:
        variants: the weight of each variant that was found.
        rows: for each row that has a variant, the weight of its best one.
        rarity: the word's inverse document frequency.
    """

    word: str
    variants: dict[str, float] = field(default_factory=dict)
    rows: dict[int, float] = field(default_factory=dict)
    rarity: float = 0

    def add_runs(self, runs: Iterable[word_index.Run], weight: float) -> None:
        """Record variants and their rows. An earlier weight wins, so add the best kind first."""
        new_rows: dict[int, float] = {}
        for variant, rows in runs:
            self.variants.setdefault(variant, weight)
            new_rows.update(dict.fromkeys(rows, weight))
        self.rows = new_rows | self.rows

    def weight_of(self, word: str) -> float:
        """Return how well one of an item's words matches this term, or 0 if it does not."""
        if word in self.variants:
            return self.variants[word]
        # The limit on runs may have kept this word from being read.
        return _PREFIX_WEIGHT if word.startswith(self.word) else 0.0


def search(redis: Redis, query: str, limit: int) -> list[Hit]:
    """Return the clusters that best match a query, the best first.

    A cluster or an item whose id is the query comes before all others.
    """
    head = read_head(redis)
    if not head.is_migrated:
        raise UserError("this collection cannot be searched until a worker has migrated it")
    query = lookup.to_valid_utf8(query)
    first_match: dict[str, tuple[Cluster, str]] = {}
    for cluster, item in (*_by_id(redis, head, query), *_by_words(redis, head, query, limit)):
        first_match.setdefault(cluster.id, (cluster, item))
    matches = list(first_match.values())[:limit]
    rows = [cluster.rows_of([item])[0] for cluster, item in matches]
    items = lookup.read_items(redis, head, rows)
    names = lookup.representatives(redis, head, [cluster for cluster, _ in matches])
    return [
        Hit(c.id, c.version, len(c.items), name, item, stored.record() if stored else {})
        for (c, item), (_, name), stored in zip(matches, names, items, strict=True)
    ]


def _by_id(redis: Redis, head: Head, query: str) -> Iterator[tuple[Cluster, str]]:
    """Yield the clusters that the query names as a cluster id or an item id, each with a member."""
    with suppress(NotFound):
        cluster = lookup.find_cluster(redis, head, query)
        live = (
            [cluster]
            if cluster.items
            else lookup.find_clusters_of_items(redis, head, cluster.member_sample)
        )
        for match in live:
            yield match, match.items[0]
    with suppress(NotFound):
        yield lookup.find_cluster_of_item(redis, head, query), query


def _by_words(redis: Redis, head: Head, query: str, limit: int) -> list[tuple[Cluster, str]]:
    """Return the clusters whose items best match the query's words, each with its best item."""
    words = search_words(query)[:_MAX_QUERY_WORDS]
    terms = [_read_term(redis, head, word, limit) for word in words]
    ranked = _rank_items(redis, head, terms, limit * _CANDIDATES_PER_HIT + _EXTRA_CANDIDATES)
    best_item_of: dict[bytes | None, str] = {}
    cluster_ids = read_indexed_cluster_ids(redis, head.keys, ranked)
    for item, cluster_id in zip(ranked, cluster_ids, strict=True):
        best_item_of.setdefault(cluster_id, item)
    best_items = list(best_item_of.values())[:limit]
    clusters = lookup.find_clusters_of_items(redis, head, best_items)
    return [(cluster, item) for item in best_items for cluster in clusters if item in cluster.items]


def _rank_items(redis: Redis, head: Head, terms: list[_Term], count: int) -> list[str]:
    """Return the ids of the `count` items with the best rough scores, ordered by exact score."""
    rough: Counter[int] = Counter()
    for term in terms:
        rough.update({row: weight * term.rarity for row, weight in term.rows.items()})
    rows = nlargest(count, rough, key=rough.__getitem__)

    def sort_key(item: Item) -> tuple[float, int, str]:
        # Only some rows of a common word were read from the index, but an item has all its words.
        words = item.words()
        score = sum(term.rarity * max(map(term.weight_of, words), default=0) for term in terms)
        return -score, len(words), item.id

    items = filter(None, lookup.read_items(redis, head, rows))
    return [item.id for item in sorted(items, key=sort_key)]


def _read_term(redis: Redis, head: Head, word: str, limit: int) -> _Term:
    """Look a word up in the index. Misspellings are tried only if it has under `limit` rows."""
    key = head.keys.words
    term = _Term(word)
    exact, longer = word_index.find_word(redis, key, word, _MAX_EXACT_RUNS, _MAX_PREFIX_RUNS)
    term.add_runs(exact, _EXACT_WEIGHT)
    term.add_runs(longer, _PREFIX_WEIGHT)
    if len(term.rows) < limit and len(word) >= _MIN_MISSPELT_LENGTH:
        runs = word_index.find_words(redis, key, sorted(_misspellings(word)), _MAX_MISSPELT_RUNS)
        term.add_runs(runs, _MISSPELT_WEIGHT)
    term.rarity = math.log(1 + head.count("items") / (1 + len(term.rows)))
    return term


def _misspellings(word: str) -> set[str]:
    """Return the word with one character deleted, inserted or replaced, or with two swapped."""
    alphabet = {*word, *(string.digits if word.isdecimal() else string.ascii_lowercase)}
    if not word.isascii():
        # A script's letters lie together in Unicode, so nearby code points stand for its alphabet.
        block = max(map(ord, word)) & ~0x3F
        alphabet.update(char for char in map(chr, range(block - 32, block + 96)) if char.islower())
    cuts = [(word[:index], word[index:]) for index in range(len(word) + 1)]
    deleted = {start + end[1:] for start, end in cuts}
    swapped = {start + end[1:2] + end[:1] + end[2:] for start, end in cuts}
    inserted = {start + char + end for start, end in cuts for char in alphabet}
    replaced = {start + char + end[1:] for start, end in cuts for char in alphabet}
    return (deleted | swapped | inserted | replaced) - {word}
