"""`clustermend rebuild`: build a new global tree, and optionally learn new weights."""

from collections.abc import Iterator
from typing import Annotated

from typer import Option

from clustermend.learning.weights import MIN_DECISIONS
from clustermend_worker.admin.rebuild.tree import rebuild_tree
from clustermend_worker.admin.rebuild.weights import LearntWeights, relearn_weights
from clustermend_worker.cli.options import REDIS, with_settings
from clustermend_worker.cli.progress import showing_progress
from clustermend_worker.cli.scheduler import SchedulerFlag, on_scheduler
from clustermend_worker.features.trees import Builder
from clustermend_worker.formatting import counted, quoted
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head

# The summary lists only the words whose weight changed most, and only if it changed by over 5%.
_MAX_WORDS_SHOWN = 8
_RAISED_FACTOR = 1.05
_LOWERED_FACTOR = 0.95

BuilderFlag = Annotated[
    Builder, Option(help="How to build the tree. auto chooses by the collection's size.")
]


@with_settings(REDIS, "tree")
def rebuild(
    settings: Settings,
    builder: BuilderFlag = "auto",
    learn: Annotated[
        bool, Option("--learn", help="Also learn the weights of fields and terms from decisions.")
    ] = False,
    scheduler: SchedulerFlag = None,
) -> None:
    """Running workers switch to the new tree. No cluster changes."""
    with on_scheduler(scheduler), showing_progress() as progress:
        weights = relearn_weights(settings, builder, progress) if learn else None
        with Redis(settings) as redis:
            head = read_head(redis)
        if weights is None or _needs_tree_after_learning(weights, head, settings):
            head = rebuild_tree(settings, builder, progress)
    if weights:
        print(*_describe_learning(weights), sep="\n")
    print(describe_tree(head))


def _needs_tree_after_learning(weights: LearntWeights, head: Head, settings: Settings) -> bool:
    """Return whether a tree must still be built after `relearn_weights` has run.

    If that switched to new weights, it also built a new tree of the stored kind, unless the
    collection uses local trees or a tree that the user supplied.
    """
    stored_kind = head.tree.kind if head.tree else "local"
    wanted_kind = settings.tree or stored_kind
    if wanted_kind == "local":
        return False
    return not weights.learnt.is_better or stored_kind == "own" or wanted_kind != stored_kind


def _describe_learning(weights: LearntWeights) -> Iterator[str]:
    """Yield lines that say whether new weights were adopted, why, and what changed most."""
    learnt = weights.learnt
    decisions = counted(learnt.decisions, "new decision")
    if learnt.before is None:
        yield (
            f"The weights are unchanged: there are {decisions}. Learning needs at least "
            f"{MIN_DECISIONS}, with both matching and non-matching pairs of items."
        )
        return
    yield (
        f"Of {decisions}, each held out in turn, the old weights rank {learnt.before:.1%} "
        f"correctly and the new weights {learnt.after:.1%}."
    )
    if not learnt.is_better:
        yield (
            "The weights are unchanged: the new ones are not clearly better on these decisions, "
            "or are worse on pairs of neighbouring items."
        )
        return
    yield "The new weights are in use."
    by_factor = sorted(weights.words.items(), key=lambda entry: entry[1])
    raised = [(word, factor) for word, factor in by_factor[::-1] if factor > _RAISED_FACTOR]
    lowered = [(word, factor) for word, factor in by_factor if factor < _LOWERED_FACTOR]
    sections = {
        "Fields": [*weights.fields.items()],
        "Words that count more": raised[:_MAX_WORDS_SHOWN],
        "Words that count less": lowered[:_MAX_WORDS_SHOWN],
    }
    for title, factors in sections.items():
        if factors:
            listed = ", ".join(f"{quoted(name)} × {factor:.2f}" for name, factor in factors)
            yield f"  {title}: {listed}"


def describe_tree(head: Head) -> str:
    """Return a line that gives the kind, the size and the builder of a collection's tree."""
    if head.tree is None:
        return "Tree: none is stored; each edit builds a local one."
    leaves = counted(head.tree.leaves, "item")
    return f"Tree: {head.tree.kind}, over {leaves}. Builder: {head.tree.builder}."
