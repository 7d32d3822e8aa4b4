"""The Python clients for the services that use clustermend.

`Client` talks to Kafka and Redis directly. `HttpClient` has the same methods, and needs only the
address of `clustermend serve`. docs/reference/client.md describes both.

The names in `__all__` are the public interface of `clustermend_worker`. All other modules may
change. Importing this package must stay quick, so nothing that it imports may load NumPy.
"""

from clustermend_worker.broker.changes import Changes
from clustermend_worker.client.direct import Client
from clustermend_worker.client.http import HttpClient
from clustermend_worker.errors import NoResult, NotFound, Unavailable, Unreadable, UserError
from clustermend_worker.queries.answers import (
    ClusterInfo,
    Comment,
    DecisionInfo,
    HistoryEntry,
    Hit,
    Preview,
    QueueEntry,
    Reversal,
    Share,
)
from clustermend_worker.settings import Settings
from clustermend_worker.wire.events import (
    Add,
    Change,
    ClusterState,
    Event,
    KeepApart,
    KeepTogether,
    Merge,
    Move,
    Remove,
    Result,
    Split,
    Undo,
)

__all__ = [
    "Add",
    "Change",
    "Changes",
    "Client",
    "ClusterInfo",
    "ClusterState",
    "Comment",
    "DecisionInfo",
    "Event",
    "HistoryEntry",
    "Hit",
    "HttpClient",
    "KeepApart",
    "KeepTogether",
    "Merge",
    "Move",
    "NoResult",
    "NotFound",
    "Preview",
    "QueueEntry",
    "Remove",
    "Result",
    "Reversal",
    "Settings",
    "Share",
    "Split",
    "Unavailable",
    "Undo",
    "Unreadable",
    "UserError",
]
