"""Rerun the paper's experiments and print their tables."""

import argparse
from pathlib import Path

from rich.console import Console
from rich.progress import track

from benchmarks import real_data
from benchmarks.experiments import grid, markdown, splits, summary
from clustermend.simulation import DEFAULT_CAP

parser = argparse.ArgumentParser(prog="python -m benchmarks.experiments", description=__doc__)
parser.add_argument("--samples", nargs="+", choices=[*real_data.SAMPLES], default=real_data.SAMPLES)
parser.add_argument("--seeds", type=int, default=3, help="runs of each setting on each sample")
parser.add_argument("--cap", type=int, default=DEFAULT_CAP, help="requests before giving up")
parser.add_argument("--resume", type=Path, metavar="FILE", help="keep finished runs in this file")
parser.add_argument(
    "--page", type=Path, help="also put the tables in this page, and the plots in a folder by it"
)
args = parser.parse_args()
if args.seeds < 1 or args.cap < 20:
    parser.error("give at least 1 seed and a cap of at least 20")
if args.page and not args.page.is_file():
    parser.error(f"there is no page {args.page}")
if not (real_data.FOLDER / "listings.csv").exists():
    parser.error(f"the data is not in {real_data.FOLDER}; set REAL_DATA_DIR")

cases = grid.cases(args.samples, args.seeds)
played = grid.play_all(cases, args.cap, args.resume)
outcomes = dict(track(played, "Simulating", len(cases), console=Console(stderr=True)))
runs = summary.Runs(outcomes, args.cap)
tables = splits.tables() | summary.tables(runs)
for name, text in tables.items():
    print(f"## {name.capitalize()}\n\n{text}\n")
if args.page:
    from benchmarks.experiments import plots

    args.page.write_text(markdown.fill(args.page.read_text("utf-8"), tables), "utf-8")
    plots.draw(runs, args.page.with_suffix(""))
