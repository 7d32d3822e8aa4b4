"""The learnt rule for placing new items. It is kept in the head, so all workers place alike."""

from typing import NamedTuple

from msgspec import json

from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import PLACEMENT_RULE_FIELD
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.transaction import Transaction


class LearntRule(NamedTuple):
    """A placement rule's two numbers, and how many items the collection had when it was learnt."""

    weight: float
    threshold: float
    items: int


def read_rule(redis: Redis, keys: Keys) -> tuple[LearntRule | None, int]:
    """Return the stored rule, if there is one, and the number of items in the collection."""
    stored, items = redis.call("HMGET", keys.head, PLACEMENT_RULE_FIELD, "items")
    return LearntRule(*json.decode(stored)) if stored else None, int(items)


def write_rule(transaction: Transaction, keys: Keys, rule: LearntRule) -> None:
    transaction.put(keys.head, {PLACEMENT_RULE_FIELD: json.encode(list(rule))})
