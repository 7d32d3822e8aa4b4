"""The file of tokens. Each line is a token's SHA-256, a role and an actor.

A token is 256 random bits, so a plain hash of it cannot be guessed from.
"""

import os
import re
import secrets
from hashlib import sha256
from pathlib import Path
from typing import cast, get_args

from clustermend_worker.errors import UserError
from clustermend_worker.queries.pages import Role
from clustermend_worker.wire.events import MAX_ID_LENGTH

_LINE = re.compile(rf"([0-9a-f]{{64}})\s+({'|'.join(get_args(Role))})\s+(.{{1,{MAX_ID_LENGTH}}})")


def hashed(token: str) -> str:
    return sha256(token.encode(errors="replace")).hexdigest()


def new_token(path: Path, actor: str, role: Role) -> str:
    """Add a login to the file, which is made if need be."""
    token = f"cm_{secrets.token_urlsafe(32)}"
    if not (actor.isprintable() and actor == actor.strip() and 0 < len(actor) <= MAX_ID_LENGTH):
        raise UserError(f"an actor's name is one line without spaces around it, not {actor[:80]!r}")
    try:
        with open(path, "a+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.seek(0)
            is_open_line = file.read()[-1:] not in (b"", b"\n")
            file.write(b"\n" * is_open_line + f"{hashed(token)} {role} {actor}\n".encode())
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None
    return token


def parse_tokens(text: str, path: Path) -> dict[str, tuple[str, Role]]:
    """By hash, each one's actor and role."""
    found = {}
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if parts := _LINE.fullmatch(line):
            found[parts[1]] = parts[3], cast(Role, parts[2])
        elif line and not line.startswith("#"):  # It is not shown, as it may be a token.
            raise UserError(
                f"line {number} of api_tokens_file {path} is not a SHA-256, a role and an actor: "
                "make it with `clustermend token`"
            )
    return found
