"""Dumps a collection as the Redis commands that recreate it, which any server can run."""

import gzip
import json
from itertools import chain
from pathlib import Path

import msgspec

from clustermend_worker.client import Client
from tests.integration.direct import Direct
from tests.servers import no_broker, settings_for

FOLDER = Path(__file__).parent


def connect(server, name, **settings):
    return Direct(settings_for(server, no_broker(), collection=f"kept-{name}", **settings))


def keys_of(worker):
    return sorted(worker.redis.call("KEYS", f"clustermend:{{{worker.settings.collection}}}:*"))


def dump(worker):
    """Return the commands that recreate the collection's keys."""
    redis, commands = worker.redis, []
    for key in keys_of(worker):
        kind = redis.call("TYPE", key)
        if kind == b"hash":
            commands.append(["HSET", key, *chain(*sorted(dict(redis.scan(key)).items()))])
        elif kind == b"set":
            commands.append(["SADD", key, *sorted(redis.call("SMEMBERS", key))])
        elif kind == b"zset":
            scored = redis.call("ZRANGE", key, 0, -1, "WITHSCORES")
            commands.append(["ZADD", key, *reversed(scored)])
        else:
            entries = redis.call("XRANGE", key, "-", "+")
            commands += [["XADD", key, entry, *fields] for entry, fields in entries]
    return commands


def read_back(worker):
    """Return each cluster with its history, as the client gives them."""
    with Client(worker.settings) as client:
        found = {c.id: [c, *client.history(c.id)] for c in client.clusters()}
    return json.loads(msgspec.json.encode(found))


def includes(now, then):
    """Return whether two JSON values are equal, apart from fields that only `now` has."""
    if isinstance(then, dict):
        return all(name in now and includes(now[name], value) for name, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(includes, now, then))
    return now == then


def read_samples(name):
    return msgspec.msgpack.decode(gzip.decompress((FOLDER / f"{name}.msgpack.gz").read_bytes()))


def write_samples(name, samples):
    """Write a new file of samples. An old one stands for users' data, and is never replaced."""
    with (FOLDER / f"{name}.msgpack.gz").open("xb") as file:
        file.write(gzip.compress(msgspec.msgpack.encode(samples), mtime=0))
