"""Finding clusters by words, prefixes and misspellings, or by an id.

Each word of the query has *variants* in the index. An item scores by the best variant that it has
of each word, and rare words count most. What is read is bounded, whatever the collection's size.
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

_QUERY_WORDS = 10
# How many runs of the index are read for each kind of variant.
_RUNS, _PREFIX_RUNS, _MISSPELT_RUNS = 40, 40, 4
_EXACT, _PREFIX, _MISSPELT = 1.0, 0.7, 0.6
_SHORTEST_MISSPELT = 4
_CANDIDATES_A_HIT = 10


@dataclass(slots=True)
class _Term:
    """A word of the query, with the worth of each variant and the rows that were found."""

    word: str
    variants: dict[str, float] = field(default_factory=dict)
    rows: dict[int, float] = field(default_factory=dict)
    rarity: float = 0

    def take(self, members: Iterable[bytes], worth: float) -> None:
        """Call this for the better variants first."""
        found: dict[int, float] = {}
        for variant, rows in map(word_index.parse, members):
            self.variants.setdefault(variant, worth)
            found.update(dict.fromkeys(rows, worth))
        self.rows = found | self.rows

    def worth_of(self, word: str) -> float:
        return self.variants.get(word, _PREFIX * word.startswith(self.word))


def search(redis: Redis, query: str, limit: int) -> list[Hit]:
    """The best first. A cluster or item whose id is the query comes before all others."""
    if not (head := read_head(redis)).is_migrated:
        raise UserError("this collection cannot be searched until a worker has migrated it")
    query, best = lookup.sendable(query), dict[str, tuple[Cluster, str]]()
    for cluster, item in (*_by_id(redis, head, query), *_by_words(redis, head, query, limit)):
        best.setdefault(cluster.id, (cluster, item))
    found = list(best.values())[:limit]
    items = lookup.read_items(redis, head, [cluster.rows_of([item])[0] for cluster, item in found])
    names = lookup.names(redis, head, [cluster for cluster, _ in found])
    return [
        Hit(c.id, c.version, len(c.items), name, item, stored.record() if stored else {})
        for (c, item), (_, name), stored in zip(found, names, items, strict=True)
    ]


def _by_id(redis: Redis, head: Head, name: str) -> Iterator[tuple[Cluster, str]]:
    with suppress(NotFound):
        cluster = lookup.find_cluster(redis, head, name)
        for live in (
            [cluster] if cluster.items else lookup.find_homes(redis, head, cluster.witnesses)
        ):
            yield live, live.items[0]
    with suppress(NotFound):
        yield lookup.find_holder(redis, head, name), name


def _by_words(redis: Redis, head: Head, query: str, limit: int) -> list[tuple[Cluster, str]]:
    terms = _terms(redis, head, search_words(query)[:_QUERY_WORDS], limit)
    rough: Counter[int] = Counter()
    for term in terms:
        rough.update({row: worth * term.rarity for row, worth in term.rows.items()})
    rows = nlargest(limit * _CANDIDATES_A_HIT + 50, rough, key=rough.__getitem__)

    def score(item: Item) -> tuple[float, int, str]:
        """The index gives only some rows of a common word, but an item knows all its words."""
        words = item.words()
        worth = sum(t.rarity * max(map(t.worth_of, words), default=0) for t in terms)
        return -worth, len(words), item.id

    ranked = [
        item.id for item in sorted(filter(None, lookup.read_items(redis, head, rows)), key=score)
    ]
    owners = redis.call("HMGET", head.keys.owners, *ranked) if ranked else []
    first = dict(reversed([*zip(owners, ranked, strict=True)]))  # The best item of each cluster.
    wanted = [first[owner] for owner in dict.fromkeys(owners)][:limit]
    homes = lookup.find_homes(redis, head, wanted)
    return [(home, item) for item in wanted for home in homes if item in home.items]


def _terms(redis: Redis, head: Head, words: list[str], limit: int) -> list[_Term]:
    key, terms = head.keys.words, [*map(_Term, words)]
    for term in terms:
        exact, longer = redis.pipeline(
            [
                word_index.lookup(key, term.word, as_prefix=False, most=_RUNS),
                word_index.lookup(key, term.word, as_prefix=True, most=_PREFIX_RUNS),
            ]
        )
        term.take(exact, _EXACT)
        term.take(longer, _PREFIX)
        if len(term.rows) < limit and len(term.word) >= _SHORTEST_MISSPELT:
            near = _one_edit_from(term.word)
            found = redis.pipeline(
                [
                    word_index.lookup(key, w, as_prefix=False, most=_MISSPELT_RUNS)
                    for w in sorted(near)
                ]
            )
            term.take((member for members in found for member in members), _MISSPELT)
        term.rarity = math.log(1 + head.count("items") / (1 + len(term.rows)))
    return terms


def _one_edit_from(word: str) -> set[str]:
    """With a character left out, put in or replaced, or two swapped."""
    alphabet = {*word, *(string.digits if word.isdecimal() else string.ascii_lowercase)}
    if not word.isascii():  # A script's letters lie together.
        block = max(map(ord, word)) & ~0x3F
        alphabet.update(sign for sign in map(chr, range(block - 32, block + 96)) if sign.islower())
    cuts = [(word[:at], word[at:]) for at in range(len(word) + 1)]
    near = {start + end[1:] for start, end in cuts}
    near |= {start + end[1:2] + end[:1] + end[2:] for start, end in cuts}
    near |= {
        start + sign + end[skip:] for start, end in cuts for sign in alphabet for skip in (0, 1)
    }
    return near - {word}
