"""`clustermend token`: a new login."""

from typing import Annotated

from typer import Argument, Option

from clustermend_worker.cli.options import with_settings
from clustermend_worker.errors import UserError
from clustermend_worker.queries.pages import Role
from clustermend_worker.settings import Settings
from clustermend_worker.web.tokens import new_token


@with_settings("api_tokens_file")
def token(
    settings: Settings,
    actor: Annotated[str, Argument(help="The name under which its edits are made.")],
    role: Annotated[Role, Option(help="What it may do.")] = "viewer",
) -> None:
    """It prints the token once, and adds its hash to the file. To withdraw it, delete that line."""
    if settings.api_tokens_file is None:
        raise UserError("name the file of logins with --api-tokens-file")
    print(new_token(settings.api_tokens_file, actor, role))
