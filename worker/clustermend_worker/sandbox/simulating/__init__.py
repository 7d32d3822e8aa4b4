"""`clustermend simulate`: a simulated user who repairs a clustering, and a report of the effort.

`comparison` and `live` run the user, and each returns the same kind of report:

comparison (in memory) ─┐
live (through Kafka) ───┴▶ report ─▶ JSON, display, plot
"""
