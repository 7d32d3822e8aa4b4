"""What an edit does to the decisions: those that it makes, ends, and strikes an item from."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from itertools import chain, filterfalse, islice

from msgspec.structs import replace

from clustermend.decisions import home_of, review
from clustermend_worker.engine.plan import guards
from clustermend_worker.engine.plan.types import Plan, Refusal
from clustermend_worker.engine.read.view import View
from clustermend_worker.formatting import quoted
from clustermend_worker.store.layout import Cluster, ClusterDelta, Decision
from clustermend_worker.wire.decoding import Submission
from clustermend_worker.wire.events import Event, type_of

_LARGE = 1000


@dataclass(slots=True)
class Settlement:
    """The decisions after an edit, where they differ.

    Attributes:
        stated: those that it makes or brings back.
        overruled: those that it breaks.
        trimmed: those that mention an item that leaves or comes back, by number. None has nothing
            left to say.
    """

    stated: list[Decision] = field(default_factory=list)
    overruled: list[Decision] = field(default_factory=list)
    trimmed: dict[int, Decision | None] = field(default_factory=dict)

    def as_they_were(self, view: View) -> list[Decision]:
        """The trimmed ones, for an undo. Large ones would swell the history, and lose little."""
        found = filter(None, view.decisions.get_all([*self.trimmed]))
        return [d for d in found if len([*islice(d.statement.members(), _LARGE)]) < _LARGE]

    def store(self, view: View, withdrawn: Sequence[Decision], stamp: int) -> None:
        changes = {decision.number: decision for decision in self.stated} | self.trimmed
        view.totals["decisions"] += view.decisions.get_all([*self.trimmed]).count(None)
        changes |= dict.fromkeys(decision.number for decision in (*self.overruled, *withdrawn))
        for number, decision in changes.items():
            view.decisions[number] = decision and replace(decision, stamp=stamp)
            view.mentions.forget(number)
        view.totals["decisions"] += len(self.stated) - [*changes.values()].count(None)


def settle(
    view: View,
    plan: Plan,
    clusters: list[Cluster],
    deltas: list[ClusterDelta],
    submission: Submission,
    sent: int,
) -> Settlement:
    """This changes nothing in the view. It gives the edit's new `clusters` their decisions."""
    settlement = Settlement(list(plan.revives))
    if plan.statement is not None:
        settlement.stated.append(_decision(view, plan, submission, sent))
    settlement.trimmed = {decision.number: decision for decision in plan.restores}
    if not (
        settlement.stated or settlement.trimmed or any(cluster.decisions for cluster in plan.before)
    ):
        return settlement
    if plan.undoes is None and (plan.quiet or plan.entering) and _moves_nobody(plan, clusters):
        for cluster in clusters:  # The older decisions hold as they did, and need not be read.
            cluster.decisions = cluster.decisions + [d.number for d in settlement.stated]
        return settlement

    # A decision about items that all stay where they are holds as it did.
    moved = {item for delta in deltas for item in chain(delta.gained, delta.lost)}
    withdrawn = {decision.number for decision in plan.withdraws}
    restored = (n for n in settlement.trimmed if any(n in c.decisions for c in plan.before))
    standing = view.standing(
        sorted(view.mentions.of(moved, plan.before).union(restored) - withdrawn)
    )
    concerned = chain(standing.values(), plan.restores, settlement.stated)
    named = set(chain.from_iterable(decision.statement.members() for decision in concerned))
    home = _homes(view, plan.before, deltas, named)
    if plan.leaving and not plan.entering:
        settlement.trimmed = _strike(view, standing, plan.leaving.item, home)
    after = standing | settlement.trimmed | {d.number: d for d in settlement.stated}
    broken, mentions = review({n: d.statement for n, d in after.items() if d}, home)
    dealt_with = view.mentions.ended.union(after, withdrawn)
    for cluster in clusters:
        others = filterfalse(dealt_with.__contains__, cluster.decisions) if cluster.items else ()
        cluster.decisions = sorted([*others, *mentions.get(cluster.id, ())])
    settlement.stated = [d for d in settlement.stated if d.number not in broken]
    settlement.overruled = [standing[number] for number in broken if number in standing]
    if plan.statement is not None and settlement.stated and settlement.overruled:
        settlement.stated[-1].flips = 1 + max(decision.flips for decision in settlement.overruled)
    return settlement


def check_overruling(
    view: View, event: Event, overruled: list[Decision], clusters: list[Cluster]
) -> Refusal | None:
    """Refuse an event that is older than a decision that it breaks, or that may break none."""
    newest = overruled[-1]
    if guards.precedes(event, newest.time):
        return guards.changed_since(newest.event, "decided otherwise", clusters)
    if view.collection.settings.on_conflict == "reject" and not event.confirm:
        message = (
            f"it goes against the decision of event {quoted(newest.event)}; "
            'to overrule that, send it again under a new id with "confirm": true'
        )
        return Refusal("rejected", "contradicts", message, clusters, newest.event, overruled)
    return None


def without(decision: Decision, gone: Container[str]) -> Decision | None:
    """A decision with some items trimmed from it, unless nothing is left."""
    rest = decision.statement.without(gone)
    return rest and replace(decision, **rest._asdict())


def _decision(view: View, plan: Plan, submission: Submission, sent: int) -> Decision:
    assert plan.statement is not None
    number, actor = view.edit_numbers.next, submission.event.actor
    return Decision(
        number=number,
        stamp=number,
        event=submission.id,
        source=submission.source,
        type=type_of(submission.event),
        actor=None if actor is None else str(actor),
        time=sent,
        together=plan.statement.together,
        beside=plan.statement.beside,
        apart=plan.statement.apart,
    )


def _homes(
    view: View, before: list[Cluster], deltas: list[ClusterDelta], items: set[str]
) -> dict[str, str]:
    """Which of an edit's clusters each of these items is in afterwards, if in any."""
    home = {item: c.id for c in before for item in view.lookup.members_among(c, items)}
    for delta in deltas:
        for item in items.intersection(delta.lost):
            del home[item]
    return home | {item: d.cluster for d in deltas for item in items.intersection(d.gained)}


def _moves_nobody(plan: Plan, clusters: list[Cluster]) -> bool:
    return len(plan.quiet) == len(clusters) or (plan.entering is not None and len(clusters) == 1)


def _strike(
    view: View, standing: dict[int, Decision], item: str, home: dict[str, str]
) -> dict[int, Decision | None]:
    """Without an item, the bulk of what remains may lie in another cluster, and end a decision."""
    trimmed: dict[int, Decision | None] = {}
    for number, decision in standing.items():
        if item not in decision.statement.members():
            continue
        rest = trimmed[number] = without(decision, {item})
        if rest is None:
            continue
        shrunk = [[i for i in b if i != item] for b in decision.statement.bulks() if item in b]
        everyones = home
        if any(bulk and home_of(bulk, home) is None for bulk in shrunk):
            holders = view.homes([*rest.statement.members()])
            everyones = {member: cluster.id for cluster in holders for member in cluster.items}
        if not rest.statement.holds(everyones):
            trimmed[number] = None
    return trimmed
