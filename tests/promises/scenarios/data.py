"""The files that the scenarios read.

They are copies of those in examples/, so that a change to an example cannot change the surface.
"""

from pathlib import Path

SHOPS = Path(__file__).with_name("shops.csv")
SHOPS_WITH_FLAGS = (SHOPS, "--text", "name,address", "--truth", "truth")
TONIGHT = Path(__file__).with_name("tonight.csv")
"""The upstream's next output: one shop more, one address changed, and the same mistakes."""

MAPS = ("fields", "versions", "texts")
"""The JSON objects whose keys are the ids of items or clusters."""
