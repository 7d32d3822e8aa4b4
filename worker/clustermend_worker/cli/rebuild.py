"""`clustermend rebuild`: a new global tree."""

from typing import Annotated

from typer import Option

from clustermend_worker.admin.rebuilding import rebuild_tree
from clustermend_worker.cli.options import REDIS, with_settings
from clustermend_worker.cli.progress import showing_progress
from clustermend_worker.features.trees import Builder
from clustermend_worker.settings import Settings
from clustermend_worker.store.head import Head
from clustermend_worker.terminal import counted

BuilderFlag = Annotated[Builder, Option(help="How the tree is built; auto goes by the size.")]


@with_settings(REDIS, "tree")
def rebuild(settings: Settings, builder: BuilderFlag = "auto") -> None:
    """Running workers switch to it, and no cluster changes."""
    with showing_progress() as progress:
        head = rebuild_tree(settings, builder, progress)
    print(tree_line(head))


def tree_line(head: Head) -> str:
    if head.tree is None:
        return "Tree: none is stored; each edit builds a local one."
    leaves = counted(head.tree.leaves, "item")
    return f"Tree: {head.tree.kind}, over {leaves}. Builder: {head.tree.builder}."
