"""The long form of the fault suite: random faults, one after another, on servers of its own."""

import argparse
import sys
import time
from collections import Counter

from tests.faults import faults
from tests.faults.proxy import LossyProxy
from tests.faults.rig import Rig
from tests.servers import KafkaServer, RedisServer, SentinelGroup

parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__)
parser.add_argument("--rounds", type=int, default=4, help="each has every fault, in random order")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--rate", type=int, default=200, help="events a second")
args = parser.parse_args()

EVERY_FAULT = [*faults.CRASHES, *faults.OF_WORKERS, *faults.OF_REDIS, *faults.OF_TOPICS]
totals, broken, began = Counter(), [], time.monotonic()


def run(rig, happenings):
    with rig:
        for fault in rig.random.sample(happenings, len(happenings)):
            print(f"{time.monotonic() - began:5.0f} s  {fault.__name__}", flush=True)
            fault(rig)
            rig.progress()
        found = vars(rig.audit())
    broken.extend(found.pop("broken"))
    totals.update(found, faults=len(happenings))


with KafkaServer() as kafka:
    for number in range(args.rounds):
        model = ("eta", "adaptive")[number % 2]
        options = {"seed": args.seed + number, "rate": args.rate, "model": model}
        with RedisServer() as redis, LossyProxy(redis) as proxy:
            run(Rig(proxy, kafka, **options), [*EVERY_FAULT, faults.kill_the_broker])
        with SentinelGroup() as group:
            run(Rig(group, kafka, **options, **group.settings), [faults.fail_over])

print(", ".join(f"{name}: {count:,}" for name, count in totals.items()), *broken, sep="\n")
sys.exit(bool(broken))
