"""Which Postern a command talks to. A sandbox's token goes only to the sandbox that made it."""

from postern_local.cli.output import note
from postern_local.client.errors import BAD_INPUT, UNREACHABLE, ClientError
from postern_local.running import running_sandboxes


def choose_target(
    url: str | None, token: str | None, persona: str | None, default_persona: str
) -> tuple[str, str]:
    # An unset shell variable must not turn a command for a deployment into one for the sandbox.
    if "" in (url, token):
        raise ClientError(BAD_INPUT, "--url and --token must not be empty.")
    if token and persona:
        raise ClientError(BAD_INPUT, "Give --as or a token (--token, POSTERN_TOKEN), not both.")
    if token:
        if not url:
            raise ClientError(BAD_INPUT, "A token needs the URL that it is for: give --url or POSTERN_URL.")
        return url, token
    sandboxes = running_sandboxes()
    if url:
        wanted = url.strip().rstrip("/").lower().replace("//localhost:", "//127.0.0.1:")
        if not (sandboxes := [one for one in sandboxes if one["api"] == wanted]):
            raise ClientError(
                BAD_INPUT, f"{url} is not a running sandbox, so it needs --token or POSTERN_TOKEN."
            )
    if not sandboxes:
        raise ClientError(
            UNREACHABLE, "No sandbox is running. Start one with `postern up`, or give --url and --token."
        )
    api, tokens = sandboxes[0]["api"], sandboxes[0]["tokens"]
    if (persona := (persona or default_persona).strip().lower()) not in tokens:
        raise ClientError(BAD_INPUT, f"There is no persona {persona}. Choose from {', '.join(tokens)}.")
    if len(sandboxes) > 1:
        note(f"{len(sandboxes)} sandboxes are running. Using the newest, {api}; choose another with --url.")
    return api, tokens[persona]
