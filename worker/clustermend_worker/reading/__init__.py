"""Users' files, read as they are.

    opening ─▶ decoding ─▶ delimited, json_values ─┐
            └─▶ parquet, workbook ─────────────────┴▶ a table ─▶ items, pairs ─▶ a Dataset

What a file marks is detected, and what is wrong or ambiguous is a `UserError` with the file, the
row and the cause. Whatever had to be assumed is logged as a note.
"""

from clustermend_worker.reading.assembly import read_dataset
from clustermend_worker.reading.event_file import read_events
from clustermend_worker.reading.source import Source

__all__ = ["Source", "read_dataset", "read_events"]
