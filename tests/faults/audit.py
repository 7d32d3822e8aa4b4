"""Checks the five guarantees against all that a run sent, published and stored."""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass

from clustermend_worker.store.outbox import stream_order
from clustermend_worker.wire.outgoing import COMMIT_HEADER, STAMP_HEADER
from tests.integration.plain_model import PlainModel, receiving_cluster
from tests.integration.stack import faults, replay_changes, stored


@dataclass
class Audit:
    """An audit's findings. `broken` lists violations, and `republished` counts harmless repeats."""

    events: int
    edits: int
    lost: int
    repeated: int
    republished: int
    broken: list


def audit(settings, dataset, traffic, published):
    """Audit a finished run. `published` has the records of each outgoing topic."""
    results = [json.loads(record.value) for record in published["results"]]
    changes = [json.loads(record.value) for record in published["changes"]]
    outcomes = defaultdict(set)
    for result in results:
        if result["status"] != "duplicate":
            outcomes[result["id"]].add((result["status"], result["edit"]))
    causes = {change["edit"]: change["cause"] for change in changes}
    stamped = ((dict(r.headers).get(STAMP_HEADER), r.key.decode()) for r in published["results"])
    decision_only = {int(stamp): name for stamp, name in stamped if stamp}
    applied = {edit: name for name, found in outcomes.items() for _, edit in found if edit}
    applied = {edit: name for edit, name in applied.items() if edit not in decision_only}

    lost = traffic.events.keys() - outcomes.keys()
    lost |= traffic.invalid_records - {record.value for record in published["dead-letters"]}
    repeated = {name for name, found in outcomes.items() if len(found) > 1}
    repeated |= {name for name, edits in Counter(causes.values()).items() if edits > 1}
    misplaced = {record.value for record in published["dead-letters"]} - traffic.invalid_records
    overtaking = {
        r["id"] for r in results if r["reason"] == "unknown_event"
    } & traffic.dependent_undos
    members = stored(settings)
    broken = [f"check: {fault}" for fault in faults(settings)[:3]]
    for what, found in (
        ("lost", lost),
        ("repeated", repeated),
        ("undos that did not find an earlier event", overtaking),
        ("good events among the dead letters", misplaced),
        ("results and changes disagree", applied.items() ^ causes.items()),
    ):
        if found:
            broken.append(f"{what}: {sorted(map(str, found))[:5]}")
    try:
        assert replay_changes(dataset, changes) == members, "other clusters"
    except AssertionError as error:
        broken.append(f"the changes topic does not rebuild the state: {error}")
    edits = _as_committed(causes | decision_only, published)
    if problem := _replay(settings, dataset, traffic, edits, changes, members):
        broken.append(f"one by one, the edits give {problem}")
    ids = [dict(r.headers)["ce_id"] for topic in ("changes", "results") for r in published[topic]]
    events = len(traffic.events) + len(traffic.invalid_records)
    return Audit(events, len(causes), len(lost), len(repeated), len(ids) - len(set(ids)), broken)


def _as_committed(causes, published):
    """Return the edits and their causes, in the order in which they took effect."""
    commits = defaultdict(list)
    for record in published["changes"] + published["results"]:
        headers = dict(record.headers)
        number = int(headers.get(STAMP_HEADER, 0)) or json.loads(record.value)["edit"]
        commits[number].append(stream_order(headers[COMMIT_HEADER]))
    return sorted(causes.items(), key=lambda edit: (min(commits[edit[0]]), edit))


def _replay(settings, dataset, traffic, edits, changes, members):
    """Apply the edits one by one to the plain model, and return how it differs, or None."""
    model, by_edit = PlainModel(dataset, settings.model, settings.tree), defaultdict(list)
    for change in changes:
        by_edit[change["edit"]].append(change)
    for edit, cause in edits:
        model.edits, event = edit - 1, traffic.events[cause]
        is_chosen = event.get("place") or event["type"] == "sync"
        chosen_cluster = receiving_cluster(by_edit[edit]) if is_chosen else None
        if (status := model.apply(event, chosen_cluster)) not in ("applied", "noop"):
            return f"{status} for edit {edit}, {event}"
    found = {name: {item for item, _ in items} for name, (_, _, items) in model.live().items()}
    return None if found == members else "other clusters"
