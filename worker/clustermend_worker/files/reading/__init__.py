"""Reading users' files in the form in which other programs and people saved them.

    opening ─▶ text_file ─▶ delimited, json_table ─┐
            └─▶ parquet, workbook ─────────────────┴▶ Table ─▶ parts ─▶ items, pairs, vector_table

The entry point is `assembly.read_dataset`. `formats` chooses the reader for a file, and every
reader gives a `Table`. `cells`, `labels` and `numbers` then convert the table's cells. NumPy and
SciPy files are not tables, and `arrays` reads them.

Three rules hold throughout:

- The compression, format, encoding and delimiter are detected from the file's content.
- Input that is wrong or ambiguous raises a `UserError` that names the file, the row and the cause.
- Any assumption that the reader had to make is logged as a note.

docs/reference/files.md describes the formats for users.
"""
