"""The long form of the fault suite: random faults, one after another, on servers of its own."""

import argparse
import random
from collections import Counter
from itertools import count

from tests.faults import faults
from tests.faults.proxy import LossyProxy
from tests.faults.rig import Rig, run_faults
from tests.servers import (
    KafkaCluster,
    KafkaServer,
    ReplicatedCluster,
    SentinelGroup,
    store_server,
)

parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__)
parser.add_argument("--events", type=int, default=1_000_000, help="go on until so many are sent")
parser.add_argument("--faults", type=int, default=300, help="and until so many have happened")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--rate", type=int, default=2000, help="the most events a second")
parser.add_argument("--items", type=int, default=2400)
args = parser.parse_args()

ON_ONE_REDIS = [
    *[*faults.CRASHES, *faults.OF_WORKERS, *faults.OF_REDIS] * 2,
    *[faults.restore_a_backup] * 6,
    *[faults.sigkill, faults.kill_redis] * 19,
    *faults.OF_TOPICS,
    faults.kill_kafka,
]
ON_BROKERS = [*faults.OF_BROKERS, *faults.OF_BROKERS, faults.sigkill]
ON_REPLICAS = [*faults.OF_REPLICAS, faults.switch_over, faults.kill_the_primary, faults.sigkill]
totals, kinds = Counter(), Counter()


def run(redis, kafka, faults_to_inject, number, between=3000, **settings):
    seed, model = args.seed + number, ("eta", "adaptive")[number % 2]
    faults_to_inject = random.Random(seed).sample(faults_to_inject, len(faults_to_inject))
    rig = Rig(redis, kafka, seed=seed, items=args.items, rate=args.rate, model=model, **settings)
    found = vars(run_faults(rig, *faults_to_inject, between=between))
    del found["broken"]
    totals.update(found, faults=len(faults_to_inject))
    kinds.update(fault.__name__ for fault in faults_to_inject)
    print(", ".join(f"{name}: {total:,}" for name, total in totals.items()), flush=True)


with KafkaServer(fast=True) as kafka:
    for number in count():
        with store_server() as redis, LossyProxy(redis) as proxy:
            run(redis, kafka, ON_ONE_REDIS, number, auto_catch_up=True)
            run(proxy, kafka, [faults.lose_replies] * 6, number, between=20)
            if number % 2 == 0:
                with KafkaCluster() as brokers:
                    run(redis, brokers, ON_BROKERS, number, between=200)
        replicas = 1 + number % 2
        for group in (SentinelGroup(replicas=replicas, sentinels=3), ReplicatedCluster(replicas)):
            with group:
                run(group, kafka, ON_REPLICAS, number, **group.settings)
        if totals["events"] >= args.events and totals["faults"] >= args.faults:
            break
print(*(f"{times:4} {name}" for name, times in kinds.most_common()), sep="\n")
