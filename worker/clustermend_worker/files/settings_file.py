"""The settings file, named by `--config` or CLUSTERMEND_CONFIG, under flags and the environment."""

import os
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.toml_file import read_toml
from clustermend_worker.settings import PREFIX, Settings, no_such_setting


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """Settings from flags (None means not given), the environment and the file, in that order."""
    if config is None and (named := os.environ.get(f"{PREFIX}CONFIG")):
        config = Path(named)
    from_file = _read_file(config) if config else {}
    values = {k: v for k, v in from_file.items() if not os.environ.get(PREFIX + k.upper())}
    values |= {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**values)
    except ValidationError as error:
        raise UserError("; ".join(map(_explain, error.errors()))) from None


def _read_file(path: Path) -> dict[str, Any]:
    values = read_toml(path)
    for name in values:
        if name not in Settings.model_fields:
            raise UserError(f"{path}: {no_such_setting(name, Settings.model_fields)}")
    return values


def _explain(error: Any) -> str:
    cause = str(error["msg"]).removeprefix("Value error, ")
    if not error["loc"]:
        return cause
    name = error["loc"][0]
    hidden = "password" in name or name == "redis_url"
    shown = "" if hidden else f" = {error['input']!r}"
    return f"setting {name}{shown}: {cause}"
