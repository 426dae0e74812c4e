"""`pestabm app`."""

from typing import Annotated

from typer import Argument, Option


def app(
    source: Annotated[str, Argument(metavar="SCENARIO", help="What it opens on.")] = "paddy_invasion",
    port: Annotated[int | None, Option("--port", metavar="N", help="Default: 8765, or a free one.")] = None,
    host: Annotated[
        str, Option("--host", metavar="ADDRESS", help="Anyone who can reach this address can use the app.")
    ] = "127.0.0.1",
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Open the app in a browser: watch the field, try a release, compare plans."""
    import pestabm

    pestabm.app(source, port=port, host=host, browser=not no_browser)
