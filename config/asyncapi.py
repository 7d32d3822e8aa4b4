"""The AsyncAPI description. Its payload schemas are made from the event types."""

import json
from importlib.metadata import version
from typing import get_args

import yaml

from clustermend_worker.wire import events
from clustermend_worker.wire.schemas import schemas_of

_EXAMPLES = {
    "Split": [
        {"id": "bug-1", "type": "split", "cluster": "c17", "versions": {"c17": 3}},
        {"id": "bug-3", "type": "split", "items": ["a", "b"]},
    ],
    "Merge": [
        {"id": "bug-2", "type": "merge", "clusters": ["c17", "c42"], "actor": "support"},
        {"id": "bug-4", "type": "merge", "items": ["a", "x"], "time": "2026-01-05T10:00:00Z"},
    ],
    "KeepTogether": [{"id": "r-1", "type": "keep_together", "cluster": "c17"}],
    "KeepApart": [{"id": "r-2", "type": "keep_apart", "clusters": ["c17", "c42"]}],
    "Sync": [{"id": "s-1", "type": "sync", "items": ["a"], "beside": ["x"], "actor": "sync"}],
    "Undo": [{"id": "ops-1", "type": "undo", "event": "bug-2"}],
    "Move": [{"id": "ops-2", "type": "move", "items": ["a"], "to": "c42"}],
    "Add": [{"id": "ing-1", "type": "add", "item": "z", "text": "Joe's Pizza", "cluster": "c42"}],
    "Remove": [{"id": "ing-2", "type": "remove", "item": "z"}],
}

_TRACE = {
    "traceparent": "The feedback's W3C trace context, if it had one.",
    "tracestate": "The feedback's W3C trace state, if it had one.",
}
_CLOUD_EVENT = {
    "ce_specversion": "1.0.",
    "ce_id": "The id of this record, which is the same in every repeat.",
    "ce_source": "Names the collection.",
    "ce_type": "cluster.changed or feedback.result.",
    "ce_time": "When the batch was worked out, in RFC 3339.",
    "content-type": "application/json.",
}
_RECOVERY = {
    "clustermend_commit": "The id of its commit in Redis, by which workers notice a loss.",
    "clustermend_stamp": "On the result of an edit that made no change: its number.",
}
_DEAD_LETTER = {
    "clustermend_reason": "A stable code for why it was set aside.",
    "clustermend_message": "The reason in words, for people.",
    "clustermend_origin": "Where the record first arrived. An event without an id gets this id.",
    "clustermend_topic": "The topic that it was read from.",
    "clustermend_partition": "Its partition there.",
    "clustermend_offset": "Its offset there.",
    "clustermend_timestamp": "Its timestamp there, in milliseconds.",
}
_PARTS = {
    "clustermend_part": "Only if the topic refused the whole record: which piece this is, from 1.",
    "clustermend_parts": "How many pieces there are.",
    "clustermend_shortened": "Only if the record was too large to read whole: its size in bytes.",
    "clustermend_keyless": "Only if it had no key, and the topic demands one.",
}


def asyncapi_file():
    """Return the AsyncAPI description as YAML."""
    plain = json.loads(json.dumps(_description()))  # Without shared objects, YAML has no anchors.
    text = yaml.safe_dump(plain, sort_keys=False, width=100, allow_unicode=True)
    return f"# Made from worker/clustermend_worker/wire/events.py by `make config`.\n{text}"


def _description():
    feedback = [kind.__name__ for kind in get_args(events.Event)]
    channels = {
        "feedback": ("receive", feedback, "Reports and edits. Any key will do."),
        "results": ("send", ["Result"], "What became of each event, keyed by the event's id."),
        "changes": ("send", ["Change"], "Each touched cluster, keyed by its id, at least once."),
        "dead-letters": ("send", ["DeadLetter"], "Records that were set aside, byte for byte."),
    }
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "clustermend",
            "version": version("clustermend"),
            "description": "The topics of one collection, under their default names. Values are "
            "UTF-8 JSON. Readers must ignore fields that they do not know. Feedback may also be "
            "spelt in the other ways that docs/reference/events.md lists.",
        },
        "defaultContentType": "application/json",
        "servers": {"local": {"host": "127.0.0.1:9092", "protocol": "kafka"}},
        "channels": {
            name: {
                "address": f"clustermend.{{collection}}.{name}",
                "description": description,
                "parameters": {"collection": {"default": "default"}},
                "messages": {m: {"$ref": f"#/components/messages/{m}"} for m in messages},
            }
            for name, (_, messages, description) in channels.items()
        },
        "operations": {
            f"{action}-{name}": {"action": action, "channel": {"$ref": f"#/channels/{name}"}}
            for name, (action, _, _) in channels.items()
        },
        "components": {"messages": _messages(feedback), "schemas": _schemas()},
    }


def _messages(feedback):
    def payload(name):
        return {"$ref": f"#/components/schemas/{name}"}

    incoming = {
        name: {"payload": payload(name), "examples": [{"payload": e} for e in _EXAMPLES[name]]}
        for name in feedback
    }
    outgoing = {
        name: {
            "headers": _headers(_CLOUD_EVENT, _RECOVERY | _TRACE),
            "payload": payload(name),
            "bindings": {"kafka": {"key": {"type": "string"}}},
        }
        for name in ("Result", "Change")
    }
    dead = {
        "contentType": "application/octet-stream",
        "headers": _headers(_DEAD_LETTER, _PARTS | _TRACE),
    }
    return incoming | outgoing | {"DeadLetter": dead}


def _headers(always, sometimes):
    described = {k: {"type": "string", "description": v} for k, v in (always | sometimes).items()}
    return {"type": "object", "required": list(always), "properties": described}


def _schemas():
    types = [*get_args(events.Event), events.Result, events.Change]
    return schemas_of(types)[1]
