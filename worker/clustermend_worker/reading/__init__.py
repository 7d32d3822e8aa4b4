"""Users' files, read as they are.

    opening ─▶ decoding ─▶ delimited, json_values ─┐
            └─▶ parquet, workbook ─────────────────┴▶ a table ─▶ items, pairs ─▶ a Dataset

What a file marks is detected, and what is wrong or ambiguous is a `UserError` with the file, the
row and the cause. Whatever had to be assumed is logged as a note.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Source", "read_dataset", "read_events"]

if TYPE_CHECKING:
    from clustermend_worker.reading.assembly import read_dataset
    from clustermend_worker.reading.event_file import read_events
    from clustermend_worker.reading.source import Source
else:
    _MODULES = {"Source": "source", "read_dataset": "assembly", "read_events": "event_file"}

    def __getattr__(name: str) -> object:
        """Import on first use, since settings and events are read without NumPy."""
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
