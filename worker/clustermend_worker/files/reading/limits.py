"""The sizes beyond which a file is refused. docs/reference/files.md lists them for users."""

from clustermend_worker.wire.events import MAX_LIST_LENGTH

MAX_ITEMS = 50_000_000
"""The maximum number of rows in a table of items or of vectors."""
MAX_PAIRS = 500_000_000
"""The maximum number of rows in a table of pair scores."""
MAX_ROW_LENGTH = 64_000_000
"""The maximum characters in a row or JSON value. It bounds what an unclosed quote can swallow."""
MAX_DIMENSIONS = MAX_LIST_LENGTH
"""The maximum length of a dense vector, which is the most that an `add` event can carry."""
MAX_SPARSE_DIMENSIONS = 2**24
"""The maximum number of columns in a sparse matrix of vectors."""
