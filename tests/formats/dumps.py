"""A collection's keys as the commands that make them again, so that any server can take them."""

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
    """The commands that make the collection's keys."""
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
    """Each cluster with its history, as the client gives them."""
    with Client(worker.settings) as client:
        found = {c.id: [c, *client.history(c.id)] for c in client.clusters()}
    return json.loads(msgspec.json.encode(found))


def includes(now, then):
    """Equal, but for fields that have been added since."""
    if isinstance(then, dict):
        return all(name in now and includes(now[name], value) for name, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(includes, now, then))
    return now == then


def read_samples(name):
    return msgspec.msgpack.decode(gzip.decompress((FOLDER / f"{name}.msgpack.gz").read_bytes()))


def write_samples(name, samples):
    """Refuses to overwrite a file: it stands for what users have stored."""
    with (FOLDER / f"{name}.msgpack.gz").open("xb") as file:
        file.write(gzip.compress(msgspec.msgpack.encode(samples), mtime=0))
