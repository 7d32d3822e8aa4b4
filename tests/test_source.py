"""Rules for the source that no linter holds."""

import ast
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]


def type_names(path):
    """The classes and type aliases that a module offers."""
    for node in ast.parse(path.read_text("utf-8")).body:
        match node:
            case ast.ClassDef(name=name):
                pass
            case ast.AnnAssign(target=ast.Name(id=name)) | ast.Assign(targets=[ast.Name(id=name)]):
                pass
            case _:
                continue
        if name[0].isupper() and not name.isupper():
            yield name


def test_each_type_name_has_one_meaning():
    homes = defaultdict(list)
    for path in (*(ROOT / "core").rglob("*.py"), *(ROOT / "worker").rglob("*.py")):
        for name in type_names(path):
            homes[name].append(str(path.relative_to(ROOT)))
    assert {"Edit", "Plan", "Progress"} <= homes.keys()
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
