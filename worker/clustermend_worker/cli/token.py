"""`clustermend token`: create a login token."""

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
    actor: Annotated[str, Argument(help="The actor that the history records for this login.")],
    role: Annotated[Role, Option(help="What the login is allowed to do.")] = "viewer",
) -> None:
    """The token is printed once, and only its hash is added to the tokens file.

    To revoke the token, delete its line from that file.
    """
    if settings.api_tokens_file is None:
        raise UserError("name the tokens file with --api-tokens-file")
    print(new_token(settings.api_tokens_file, actor, role))
