"""Rules for the source that no linter holds."""

import ast
from pathlib import Path

import pytest

from tests.conftest import SLOW_FILES

ROOT = Path(__file__).parents[1]
WORKER = ROOT / "worker" / "clustermend_worker"

SENDING_METHODS = {"call", "call_if_allowed", "pipeline", "atomically", "scan"}
"""The methods of `store.connection.Redis` that send raw commands."""

# GET and DELETE are left out, because they are HTTP methods too. The last line has the verbs that
# only transaction.lua knows.
REDIS_VERBS = {
    *("CLIENT", "CLUSTER", "CONFIG", "INFO", "PING", "SENTINEL", "TIME", "WAIT", "WAITAOF"),
    *("DEL", "EVAL", "EXEC", "EXISTS", "EXPIRE", "KEYS", "MULTI", "RENAME", "SET", "UNLINK"),
    *("HDEL", "HEXISTS", "HGET", "HGETALL", "HINCRBY", "HKEYS", "HLEN", "HMGET", "HSCAN", "HSET"),
    *("HSETNX", "HVALS", "SADD", "SCARD", "SISMEMBER", "SMEMBERS", "SREM", "SSCAN"),
    *("XADD", "XDEL", "XINFO", "XLEN", "XRANGE", "XREVRANGE", "XTRIM"),
    *("ZADD", "ZCARD", "ZCOUNT", "ZRANGE", "ZRANGEBYLEX", "ZREM", "ZSCAN", "ZSCORE"),
    *("EXPECT", "INDEX", "REPLACE", "SWAP", "UNINDEX"),
}


def raw_redis_commands(source):
    """Yield each piece of a module that builds or sends a raw Redis command."""
    tree = ast.parse(source)
    connections = variables_of_type(tree, "Redis") | {"redis", "_redis"}
    transactions = variables_of_type(tree, "Transaction") | {"transaction", "_transaction"}
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Attribute(value=receiver, attr=method), args=arguments):
                is_raw = (
                    (method in SENDING_METHODS and last_name(receiver) in connections)
                    or (method == "add" and last_name(receiver) in transactions)
                    or starts_with_a_verb(arguments)
                )
            case ast.List(elts=elements) | ast.Tuple(elts=elements):
                is_raw = starts_with_a_verb(elements)
            case _:
                is_raw = False
        if is_raw:
            yield node


def variables_of_type(tree, class_name):
    """Return the variables and attributes that are annotated with a class, or made from it."""
    found = set()
    for node in ast.walk(tree):
        match node:
            case ast.arg(arg=name, annotation=ast.Name() as kind):
                pass
            case (
                ast.Assign(targets=[target], value=ast.Call(func=kind))
                | ast.NamedExpr(target=target, value=ast.Call(func=kind))
                | ast.withitem(optional_vars=target, context_expr=ast.Call(func=kind))
                | ast.AnnAssign(target=target, annotation=kind)
            ):
                name = last_name(target)
            case _:
                continue
        if name and last_name(kind) == class_name:
            found.add(name)
    return found


def last_name(node):
    """Return `c` for the expression `c` or `a.b.c`, and None for any other."""
    return getattr(node, "attr", None) or getattr(node, "id", None)


def starts_with_a_verb(nodes):
    return bool(nodes) and isinstance(nodes[0], ast.Constant) and nodes[0].value in REDIS_VERBS


def test_redis_commands_are_issued_only_in_the_store():
    found = [
        f"{path.relative_to(ROOT)}:{node.lineno}: {ast.unparse(node)[:80]}"
        for path in sorted(WORKER.rglob("*.py"))
        if not path.is_relative_to(WORKER / "store")
        for node in raw_redis_commands(path.read_text("utf-8"))
    ]
    assert not found, "\n".join(["Move these into a function in store/:", *found])


@pytest.mark.parametrize(
    ("source", "is_raw"),
    [
        ("self._redis.call(verb, key)", True),
        ("collection.redis.pipeline(commands)", True),
        ("with Redis(settings) as r: r.atomically(first, second)", True),
        ("def write(step: Transaction): step.add(verb, key, 1)", True),
        ("(switch := Transaction()); switch.add(verb, key)", True),
        ("anything.add('SADD', key, 1)", True),
        ("commands = [['HGET', key, field]]", True),
        ("routes.add('GET', '/clusters', 'viewer')", False),
        ("seen.add(item); redis.ping(); transaction.run(redis)", False),
    ],
)
def test_raw_commands_are_told_from_other_code(source, is_raw):
    assert any(raw_redis_commands(source)) == is_raw


def test_the_files_that_are_listed_as_slow_exist():
    assert [path for path in SLOW_FILES if not (ROOT / path).exists()] == []
