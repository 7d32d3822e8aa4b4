"""Decisions, held reports, placement, sync, revert and the commands for upkeep."""

import json

from clustermend_worker.sandbox.embedded import running_worker
from tests.integration.stack import eventually, values
from tests.promises.recorder import Recorder
from tests.promises.scenarios.data import MAPS, SHOPS_WITH_FLAGS, TONIGHT

_LONG_AGO = "2020-01-01T00:00:00Z"
_BY_ANN = {"actor": "ann"}
_TO_HOLD = {"review": True, "actor": "bob", "comment": "please look"}

_DECISIONS = {
    "split by items": {"type": "split", "items": ["a1", "b1"]} | _BY_ANN,
    "merge by items": {"type": "merge", "items": ["b1", "b3"]} | _BY_ANN,
    "keep together": {"type": "keep_together", "cluster": "books"} | _BY_ANN,
    "keep apart": {"type": "keep_apart", "clusters": ["elm", "books"]} | _BY_ANN,
    "against a decision": {"type": "move", "items": ["c1"], "to": "elm"},
    "old time of a move": {"type": "move", "items": ["b3"], "time": _LONG_AGO},
    "another load": {"type": "split", "cluster": "elm", "generation": "other"},
    "into a third": {"type": "merge", "clusters": ["elm", "books"], "into": "garage"},
    "a reserved id": {"type": "add", "item": "y", "text": "Y", "cluster": "k99", "create": True},
    "review of an add": {"type": "add", "item": "y", "text": "Y", "review": True},
}
_ITEMS = {
    "placement": {
        "type": "add",
        "item": "b4",
        "fields": {"name": "Quick Tyre Garage", "address": "12 Elm Street"},
        "place": True,
    },
    "add with create": {"type": "add", "item": "z", "text": "Zoo", "cluster": "z", "create": True},
    "erasure": {"type": "remove", "item": "z"},
    "add before an erasure": {"type": "add", "item": "z", "text": "Zoo", "time": _LONG_AGO},
}
_HELD_REPORTS = {
    "held merge": {"type": "merge", "clusters": ["elm", "books"]} | _TO_HOLD,
    "held split": {"type": "split", "cluster": "books"} | _TO_HOLD,
    "one held report too many": {"type": "split", "cluster": "elm"} | _TO_HOLD,
}


def record(settings):
    """Return the surface that this scenario sees on a new collection."""
    changes = {"on_conflict": "reject", "max_held_reports": 2, "place_threshold": 0.3}
    settings = settings.model_copy(update=changes)
    recorder = Recorder(settings, MAPS)
    run = recorder.run
    run("show before a load", "show", "elm", status=2)
    run("load with fields", "load", *SHOPS_WITH_FLAGS)
    run("search", "search", "bakery", "--json")
    run("search in vain", "search", "xylophone", "--json")
    run("show of no cluster", "show", "nowhere", "--json", status=2)
    run("suggest", "suggest", "--json")
    with running_worker(settings):
        _decisions(recorder)
        _held_reports(recorder)
        _sync(recorder)
        recorder.results(_ITEMS)
        _revert(recorder)
        run("rebuild", "rebuild")
        run("rebuild --learn", "rebuild", "--learn")
        run("catch-up", "catch-up")
    _exports(recorder)
    recorder.shape("changes topic", values(settings, "changes"))
    recorder.shape("results topic", values(settings, "results"))
    run("status without workers", "status", "--json", status=1)
    run("send without workers", "send", "split", "elm", "--timeout", 0, status=3)
    run("load --replace", "load", *SHOPS_WITH_FLAGS, "--replace")
    return recorder.surface


def _decisions(recorder):
    recorder.results(_DECISIONS, status=1)
    recorder.results({"overruling": _DECISIONS["against a decision"] | {"confirm": True}})
    recorder.results({"undo of an overruling": {"type": "undo", "event": "overruling"}})
    recorder.run("decisions", "decisions", "--json")
    recorder.run("history with decisions", "history", "--json")
    recorder.run("show --item", "show", "--item", "b3", "--json")
    training_file = recorder.text("decisions --pairs dedupe", "decisions", "--pairs", "dedupe")
    recorder.shape("output of decisions --pairs dedupe", [json.loads(training_file)])
    labels = recorder.text("decisions --pairs splink", "decisions", "--pairs", "splink")
    recorder.value("header of decisions --pairs splink", labels.splitlines()[0])


def _held_reports(recorder):
    recorder.results(_HELD_REPORTS, status=1)
    recorder.run("status with held reports", "status", "--json")
    (entries,) = recorder.run("suggest with held reports", "suggest", "--limit", 2, "--json")
    recorder.run("suggest --skip", "suggest", "--skip", entries[0]["id"])
    recorder.run("suggest --reviewer", "suggest", "--reviewer", "ann")
    by_kind = {entry["kind"]: entry for entry in entries}
    recorder.results({"no to a held merge": by_kind["merge"]["no"]})
    yes = {"type": "split", "cluster": "books", "confirm": True}
    recorder.results({"yes to a held split": yes})

    def settled():
        results = [r for r in values(recorder.settings, "results") if "settled_by" in r]
        return results if len(results) >= len(entries) else None

    for result in eventually(settled):
        outcome = [result["status"], result["reason"], result["settled_by"]]
        recorder.value(f"second result of {result['id']}", outcome)
    recorder.results({"undo of a yes": {"type": "undo", "event": "yes to a held split"}})


def _sync(recorder):
    recorder.run("sync --dry-run", "sync", TONIGHT, "--dry-run", "--json")
    recorder.run("sync", "sync", TONIGHT, "--json")
    recorder.run("sync of no file", "sync", TONIGHT.with_name("absent.csv"), status=2)


def _revert(recorder):
    recorder.run("revert --dry-run", "revert", "--by", "sync", "--dry-run", "--json")
    recorder.run("revert", "revert", "--by", "sync", "--json")
    recorder.results({"move after ann": {"type": "move", "items": ["b3"], "confirm": True}})
    recorder.run("revert that is blocked", "revert", "--by", "ann", "--json", status=1)


def _exports(recorder):
    for flags in ((), ("--versions",), ("--fields",), ("--format", "spreadsheet")):
        name = " ".join(["export as CSV", *flags])
        header = recorder.text(name, "export", *flags).splitlines()[0]
        recorder.value(f"header of {name}", header)
    flags = "--format", "jsonl", "--versions", "--fields"
    recorder.run("export with versions and fields", "export", *flags)
