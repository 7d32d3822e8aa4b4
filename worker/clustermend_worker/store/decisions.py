"""Uncached reads of the stored decisions, for queries and maintenance jobs."""

from collections.abc import Sequence

from clustermend_worker.store.cached_hash import read_fields
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.keys import Keys
from clustermend_worker.store.layout import Decision, unpack_decision


def read_decisions(redis: Redis, keys: Keys, numbers: Sequence[int]) -> list[Decision]:
    """Return the decisions with these numbers. Decisions that have ended are skipped."""
    values = read_fields(redis, keys.decisions, numbers)
    return [unpack_decision(value) for value in values if value]


def read_all_decisions(redis: Redis, keys: Keys) -> dict[int, Decision]:
    """Return every decision by its number, in no order. Edits may happen during the read."""
    return {int(number): unpack_decision(value) for number, value in redis.scan(keys.decisions)}
