"""The sizes beyond which a file is refused. docs/loading.md lists them."""

from clustermend_worker.wire.events import MAX_LIST_LENGTH

MAX_ITEMS = 50_000_000
MAX_PAIRS = 500_000_000
MAX_ROW_LENGTH = 64_000_000
"""Characters in one row or JSON value. It also bounds what an unclosed quote can swallow."""
MAX_DIMENSIONS = MAX_LIST_LENGTH
"""Of a dense vector: what an `add` event can carry."""
MAX_SPARSE_DIMENSIONS = 2**24
