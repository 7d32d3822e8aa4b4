"""The tokens file, in which each line has a token's SHA-256, a role and an actor.

A token is 256 random bits, too many to guess, so its hash needs no salt and no slow algorithm.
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


def hash_token(token: str) -> str:
    """Return a token's hash, in the form in which the tokens file stores it."""
    return sha256(token.encode(errors="replace")).hexdigest()


def new_token(path: Path, actor: str, role: Role) -> str:
    """Create a token, add its hash to the file, and return it. A missing file is created."""
    token = f"cm_{secrets.token_urlsafe(32)}"
    if not (actor.isprintable() and actor == actor.strip() and 0 < len(actor) <= MAX_ID_LENGTH):
        raise UserError(f"an actor's name is one line without spaces around it, not {actor[:80]!r}")
    try:
        with open(path, "a+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.seek(0)
            content = file.read()
            # A file that was edited by hand may lack its last line break.
            separator = "\n" if content and not content.endswith(b"\n") else ""
            file.write(f"{separator}{hash_token(token)} {role} {actor}\n".encode())
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None
    return token


def parse_tokens(text: str, path: Path) -> dict[str, tuple[str, Role]]:
    """Parse the tokens file's text, and return each login's actor and role by its token's hash."""
    logins = {}
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if match := _LINE.fullmatch(line):
            token_hash, role, actor = match.groups()
            logins[token_hash] = actor, cast(Role, role)
        elif line and not line.startswith("#"):
            # The message does not quote the line, because somebody may have pasted a token there.
            raise UserError(
                f"line {number} of api_tokens_file {path} is not a SHA-256, a role and an actor: "
                "make it with `clustermend token`"
            )
    return logins
