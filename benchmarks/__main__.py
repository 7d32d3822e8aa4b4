"""Run the named benchmarks, or all of them. Each benchmark is a module with `main(quick)`."""

import argparse
import subprocess
import sys
from importlib import import_module

NAMES = ("tree", "edit", "stream", "footprint", "large_clusters", "reading", "startup")
NAMES += ("feedback", "repairs", "placement", "sync", "review", "review_cost", "serving")
NAMES += ("scheduler", "scale")

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
args = parser.parse_args()
if unknown := set(args.names) - set(NAMES):
    parser.error(f"no benchmark is named {', '.join(unknown)}")

if len(args.names) == 1:
    import_module(f"benchmarks.{args.names[0]}").main(args.quick)
else:
    # Each benchmark gets its own process, so that its memory and threads do not affect the next.
    for name in args.names or NAMES:
        print(f"\n# {name}\n", flush=True)
        command = [sys.executable, "-m", "benchmarks", name]
        if args.quick:
            command.append("--quick")
        subprocess.run(command, check=True)
