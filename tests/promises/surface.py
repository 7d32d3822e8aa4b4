"""The public surface of the installed clustermend, as data.

A surface maps each subject, such as "setting batch_size", to its traits. `comparison` says how a
trait may change from one release to the next.
"""

import ast
import inspect
import json
from enum import EnumType
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin

import msgspec
import typer
import yaml
from prometheus_client.metrics import MetricWrapperBase

from clustermend_worker.cli import COMMANDS, application
from clustermend_worker.service.metrics import Metrics
from clustermend_worker.settings import CHANNELS, Settings
from clustermend_worker.web.metrics import WebMetrics
from clustermend_worker.web.openapi import schema_types
from clustermend_worker.web.routes import OPERATIONS
from clustermend_worker.wire import events
from tests.promises.schemas import flatten

ROOT = Path(__file__).parents[2]
MODULES = (
    "clustermend",
    "clustermend.simulation",
    "clustermend.splitters",
    "clustermend_worker.client",
)
_PROTOCOLS = {"__call__", "__enter__", "__exit__", "__iter__", "__len__", "__next__"}


def declared():
    """Return the surface that can be read from the code and the chart, without running anything."""
    parts = python(), commands(), settings(), records(), codes(), metrics(), chart(), routes()
    return json.loads(json.dumps({name: traits for part in parts for name, traits in part}))


def python():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            yield from describe(f"python {module.__name__}.{name}", getattr(module, name))


def describe(subject, value):
    """The subjects of one public name: a class, a function, a union of classes or a constant."""
    if inspect.isclass(value):
        yield from _class(subject, value)
    elif get_origin(value):
        yield subject, {"offers": sorted(member.__name__ for member in get_args(value))}
    elif callable(value):
        yield subject, _signature(value)
    else:
        yield subject, {"value": repr(value)}


def _class(subject, cls):
    traits = {"offers": sorted(base.__name__ for base in cls.__mro__[1:])}
    if issubclass(cls, tuple):  # Programs unpack it, so it cannot even grow.
        traits["unpacks"] = cls._fields
    if cls is not Settings and (not issubclass(cls, Exception) or "__init__" in vars(cls)):
        traits |= _signature(cls)
    yield subject, traits
    fields = getattr(cls, "__dataclass_fields__", ())
    ours = [base for base in cls.__mro__ if base.__module__.startswith("clustermend")]
    for name in {*fields, *(name for base in ours for name in vars(base))}:
        if name in _PROTOCOLS or not name.startswith(("_", "model_", "settings_")):
            member = getattr(cls, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            yield f"{subject}.{name}", _signature(member) if is_method else {"is": "attribute"}


def _signature(function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    by_position = [p for p in parameters if p.kind not in (p.KEYWORD_ONLY, p.VAR_KEYWORD)]
    return {
        "positions": ["*" if p.kind is p.VAR_POSITIONAL else p.name for p in by_position],
        "takes": sorted(p.name for p in named if p.kind is not p.POSITIONAL_ONLY),
        "requires": sorted(p.name for p in named if p.default is p.empty),
        **{f"default of {p.name}": repr(p.default) for p in named if p.default is not p.empty},
    }


def commands():
    return describe_command("command clustermend", application(COMMANDS))


def _choices(kind):
    """The values that a flag is limited to, if it is."""
    if get_origin(kind) is Literal:
        return get_args(kind)
    if isinstance(kind, EnumType):
        return [choice.value for choice in kind]
    return next(filter(None, map(_choices, get_args(kind))), None)


def describe_command(subject, command):
    """The subjects of a command, its flags and its subcommands."""
    arguments = [p for p in command.params if isinstance(p, typer.core.TyperArgument)]
    required = sorted(p.name for p in command.params if p.required)
    yield subject, {"positions": [p.name for p in arguments], "requires": required}
    for parameter in command.params:
        kind = parameter.type_descriptor.annotation
        default = parameter.default
        if parameter.multiple and default:
            (default,) = default
        traits = {
            "default": None if default is None else str(default),
            "values": 0 if getattr(parameter, "is_flag", False) else parameter.nargs,
            "offers": ["repetition"] * parameter.multiple,
            "only": _choices(kind),
            "minimum": parameter.min,
            "maximum": parameter.max,
        }
        for spelling in (*parameter.opts, *parameter.secondary_opts):
            yield f"{subject} {spelling}", traits
    for name, inner in getattr(command, "commands", {}).items():
        yield from describe_command(f"{subject} {name}", inner)


def settings():
    yield from flatten("setting", Settings.model_json_schema())
    defaults = Settings.model_construct()
    yield "consumer group", {"default": defaults.group}
    for channel in CHANNELS:
        yield f"topic {channel}", {"default": defaults.topic(channel)}


def records():
    for kind in get_args(events.Event):
        yield from flatten(f"event {kind.__struct_config__.tag}", msgspec.json.schema(kind))
    for kind in (events.Result, events.Change):
        yield from flatten(f"record {kind.__name__}", msgspec.json.schema(kind), output=True)


def routes():
    for operation in OPERATIONS:
        subject = f"route {operation.method} {operation.path}"
        yield subject, {"is": f"for a {operation.role}"}
        for part, kind in ("query", operation.query), ("body", operation.body):
            yield from flatten(f"{subject} {part}", msgspec.json.schema(kind)) if kind else ()
        for kind in dict.fromkeys(schema_types(operation.response_type)):
            name = getattr(kind, "__name__", "")
            yield from flatten(f"{subject} answer {name}", msgspec.json.schema(kind), output=True)


def codes():
    yield "reasons in results", {"offers": sorted(get_args(events.Reason))}
    yield "reasons of dead letters", {"offers": sorted(get_args(events.DeadLetterReason))}
    yield "events in logs", {"offers": sorted(log_events())}


def log_events():
    """The name in every call of the form `log(logging.LEVEL, "name", ...)`."""
    return {
        node.args[1].value
        for path in (ROOT / "worker").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node).startswith("log(logging.")
    }


def metrics():
    for metric in (*vars(Metrics()).values(), *vars(WebMetrics()).values()):
        if isinstance(metric, MetricWrapperBase):
            (family,) = metric.collect()
            series = {
                f"{label}={value}"
                for sample in family.samples
                for label, value in sample.labels.items()
            }
            traits = {"is": family.type, "labels": metric._labelnames, "offers": sorted(series)}
            yield f"metric {family.name}", traits
    for group in yaml.safe_load((ROOT / "config/alerts.yml").read_text())["groups"]:
        yield from ((f"alert {rule['alert']}", {}) for rule in group["rules"])


def chart():
    yield from flatten("chart value", json.loads((ROOT / "helm/values.schema.json").read_text()))
    yield from _defaults("chart default ", yaml.safe_load((ROOT / "helm/values.yaml").read_text()))


def _defaults(prefix, values):
    for name, value in values.items():
        if isinstance(value, dict) and value:
            yield from _defaults(f"{prefix}{name}.", value)
        else:
            yield prefix + name, {"default": value}
