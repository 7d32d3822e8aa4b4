"""What `clustermend simulate` does.

comparison (in memory) ─┐
live (through Kafka) ───┴▶ report ─▶ JSON, display, plot
"""
