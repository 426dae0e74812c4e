"""Serving the app, with nothing asked of the network."""

import ipaddress
import logging
import re
import socket
import sys
import threading
import warnings
import webbrowser
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import pestabm
from pestabm import InputError, Scenario

UPLOAD_BYTES = 20_000_000
_USUAL_PORT = 8765

opening: list[Scenario] = []  # what each new tab starts from


def app(
    scenario: Scenario | str | Path = "paddy_invasion",
    *,
    port: int | None = None,
    host: str = "127.0.0.1",
    browser: bool = True,
) -> None:
    """Serve the app until Ctrl-C, with each new tab starting from `scenario` (or its path or name).

    It listens on `host` and `port`: by default 8765, or any free one if that is taken. `browser` opens a tab on it.
    """
    opening[:] = [pestabm.load(scenario)]
    listener = _listen(host, port)
    bound, port = listener.getsockname()[:2]
    local = ipaddress.ip_address(bound).is_loopback
    shown = "localhost" if ipaddress.ip_address(bound).is_unspecified else f"[{host}]" if ":" in host else host
    address = f"http://{shown}:{port}"

    import uvicorn

    guarded = _OwnPagesOnly(_offline_solara(), {"localhost", "127.0.0.1", "::1", host} if local else None)
    settings = uvicorn.Config(guarded, log_level="warning", ws_max_size=2 * UPLOAD_BYTES, timeout_graceful_shutdown=2)
    print(f"The app is at {address}. Press Ctrl-C to stop it.", flush=True)
    if not local:
        print("It has no login: anyone who can reach this computer can use it.", file=sys.stderr)
    if browser:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    sys.setswitchinterval(0.001)  # a run takes Python's lock between its kernels, and must not wait long for it
    with listener:
        uvicorn.Server(settings).run([listener])


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in (_USUAL_PORT, 0) if port is None else (port,):
        try:
            return socket.create_server((host, candidate), family=family)
        except (OSError, OverflowError) as error:
            reason = error
    raise InputError(
        f"cannot listen on {host}, port {port or _USUAL_PORT}: {reason}. Choose another with --port or --host."
    )


def _offline_solara() -> Any:
    """Solara reads its environment variables only when it is first imported, so its settings are changed directly."""
    import solara.settings
    from solara.server import cdn_helper, settings

    settings.telemetry.mixpanel_enable = False
    settings.main.mode = "production"  # in any other, the page calls Solara's website
    solara.settings.assets.proxy = True  # or the browser would fetch the scripts from the internet
    settings.assets.fontawesome_enabled = False
    settings.theme.show_banner, settings.theme.loader, settings.theme.title = False, "plain", "pestabm"

    from .task import take_long_run_warnings

    def refuse(url: str) -> bytes:
        raise FileNotFoundError(url)

    warnings.filterwarnings("ignore", "Cookies with samesite=none")  # it concerns pages that other sites embed
    take_long_run_warnings()
    logging.getLogger("solara.server.kernel").addFilter(_is_not_about_a_closed_tab)
    cdn_helper.fetch_from_cdn = refuse  # Solara would fetch any file that solara-assets lacks
    settings.assets.extra_locations = [str(Path(__file__).with_name("assets"))]
    from solara.server.app import AppScript, apps
    from solara.server.starlette import app as solara_app

    apps["__default__"] = AppScript("pestabm.viz.shell")
    return solara_app


def _is_not_about_a_closed_tab(record: logging.LogRecord) -> bool:
    """Solara prints a traceback if a tab closes while a message to it is on its way."""
    error = record.exc_info[1] if record.exc_info else None
    return not (
        isinstance(error, RuntimeError) and re.search("task group is not active|portal is not running", str(error))
    )


class _OwnPagesOnly:
    """Keeps other sites' pages, in the same browser, from driving the app. `hosts` are the names that it answers to."""

    def __init__(self, inner: Any, hosts: set[str] | None) -> None:
        self._inner, self._hosts = inner, hosts

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        from starlette.responses import PlainTextResponse

        headers = {name.decode("latin-1"): value.decode("latin-1") for name, value in scope.get("headers", ())}
        host = headers.get("host", "")
        known = self._hosts is None or re.sub(r":\d+$", "", host).strip("[]") in self._hosts
        own = "origin" not in headers or urlsplit(headers["origin"]).netloc == host
        if scope["type"] == "lifespan" or (known and own):
            await self._inner(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await PlainTextResponse("This app answers only its own pages.", 403)(scope, receive, send)
