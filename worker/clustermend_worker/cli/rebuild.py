"""`clustermend rebuild`: a new global tree."""

from collections.abc import Iterator
from typing import Annotated

from typer import Option

from clustermend.learning.weighing import FEWEST_DECISIONS
from clustermend_worker.admin.rebuild.tree import rebuild_tree
from clustermend_worker.admin.rebuild.weights import LearntWeights, relearn
from clustermend_worker.cli.options import REDIS, with_settings
from clustermend_worker.cli.progress import showing_progress
from clustermend_worker.cli.scheduler import SchedulerFlag, on_scheduler
from clustermend_worker.features.trees import Builder
from clustermend_worker.formatting import counted, quoted
from clustermend_worker.settings import Settings
from clustermend_worker.store.connection import Redis
from clustermend_worker.store.head import Head, read_head

_SHOWN = 8

BuilderFlag = Annotated[Builder, Option(help="How the tree is built; auto goes by the size.")]


@with_settings(REDIS, "tree")
def rebuild(
    settings: Settings,
    builder: BuilderFlag = "auto",
    learn: Annotated[
        bool, Option("--learn", help="Also refit the weights of fields and terms from decisions.")
    ] = False,
    scheduler: SchedulerFlag = None,
) -> None:
    """Running workers switch to it, and no cluster changes."""
    with on_scheduler(scheduler), showing_progress() as progress:
        lesson = relearn(settings, builder, progress) if learn else None
        with Redis(settings) as redis:
            head = read_head(redis)
        if lesson is None or _needs_a_tree(lesson, head, settings):
            head = rebuild_tree(settings, builder, progress)
    print(*_lesson_lines(lesson) if lesson else (), tree_line(head), sep="\n")


def _needs_a_tree(lesson: LearntWeights, head: Head, settings: Settings) -> bool:
    """New weights come with a new tree of the same kind, unless that is local or the user's own."""
    kind = head.tree.kind if head.tree else "local"
    if (settings.tree or kind) == "local":
        return False
    return not lesson.learnt.is_better or kind == "own" or settings.tree not in (None, kind)


def _lesson_lines(lesson: LearntWeights) -> Iterator[str]:
    learnt = lesson.learnt
    decisions = counted(learnt.decisions, "new decision")
    if learnt.before is None:
        yield (
            f"The weights stay: there are {decisions}. Learning needs {FEWEST_DECISIONS}, "
            "and some items that are together and some that are apart."
        )
        return
    yield (
        f"Of {decisions}, each held out in turn, the old weights rank {learnt.before:.1%} rightly "
        f"and the new {learnt.after:.1%}."
    )
    if not learnt.is_better:
        yield "The weights stay: the new ones are not plainly better there and on near pairs too."
        return
    yield "The new weights are in use."
    ranked = sorted(lesson.words.items(), key=lambda word: word[1])
    for title, factors in {
        "Fields": [*lesson.fields.items()],
        "Words that count more": [word for word in ranked[::-1][:_SHOWN] if word[1] > 1.05],
        "Words that count less": [word for word in ranked[:_SHOWN] if word[1] < 0.95],
    }.items():
        if factors:
            yield f"  {title}: " + ", ".join(f"{quoted(name)} × {f:.2f}" for name, f in factors)


def tree_line(head: Head) -> str:
    if head.tree is None:
        return "Tree: none is stored; each edit builds a local one."
    leaves = counted(head.tree.leaves, "item")
    return f"Tree: {head.tree.kind}, over {leaves}. Builder: {head.tree.builder}."
