"""Combining the flags, the environment and the settings file into `Settings`."""

import os
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.toml_file import read_toml
from clustermend_worker.settings import PREFIX, Settings, no_such_setting


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """Return the settings. Flags override the environment, which overrides the settings file.

    Args:
        config: the settings file. The default is the file that CLUSTERMEND_CONFIG names, if any.
        flags: values by the name of their setting. None means that the flag was not given.
    """
    if config is None and (from_environment := os.environ.get(f"{PREFIX}CONFIG")):
        config = Path(from_environment)
    from_file = _read_file(config) if config else {}
    # Arguments of `Settings` override the environment, so drop the values that a variable sets.
    values = {
        name: value
        for name, value in from_file.items()
        if not os.environ.get(PREFIX + name.upper())
    }
    values |= {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**values)
    except ValidationError as error:
        raise UserError("; ".join(map(_explain, error.errors()))) from None


def _read_file(path: Path) -> dict[str, Any]:
    """Return the values in a settings file, and refuse any name that is not a setting."""
    values = read_toml(path)
    for name in values:
        if name not in Settings.model_fields:
            raise UserError(f"{path}: {no_such_setting(name, Settings.model_fields)}")
    return values


def _explain(error: Any) -> str:
    """Word one of Pydantic's validation errors for the user, without showing a password."""
    cause = str(error["msg"]).removeprefix("Value error, ")
    if not error["loc"]:
        return cause
    name = error["loc"][0]
    if "password" in name or name == "redis_url":
        return f"setting {name}: {cause}"
    return f"setting {name} = {error['input']!r}: {cause}"
