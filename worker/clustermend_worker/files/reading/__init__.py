"""Users' files, read as they are.

    opening ─▶ text_file ─▶ delimited, json_values ─┐
            └─▶ parquet, workbook ──────────────────┴▶ a table ─▶ parts ─▶ items, pairs, vectors

What a file marks is detected, and what is wrong or ambiguous is a `UserError` with the file, the
row and the cause. Whatever had to be assumed is logged as a note.
"""
