"""The control API's routes, over h11."""

import asyncio
import json
import math
from http import HTTPStatus
from pathlib import Path
from urllib.parse import parse_qsl

import h11

from ..errors import ControlError, suggest
from ..reporting.events import log
from .guard import Guard, Refusal
from .operations import Operations
from .requests import REQUESTS

MAX_BODY = 64 * 1024
IDLE_SECONDS = 30

_PAGE = {
    "/": ("page.html", "text/html; charset=utf-8"),
    "/page.css": ("page.css", "text/css; charset=utf-8"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
}
_METHODS = dict.fromkeys([*_PAGE, "/v1/status", "/v1/events"], b"GET")
_METHODS |= {f"/v1/{verb}": b"POST" for verb in REQUESTS}
_HEADERS = [
    ("Cache-Control", "no-store"),
    ("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'"),
    ("X-Content-Type-Options", "nosniff"),
]


async def serve_connection(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, guard: Guard, operations: Operations
) -> None:
    connection = h11.Connection(h11.SERVER)
    try:
        while True:
            status, kind, request = 200, "application/json", None
            try:
                async with asyncio.timeout(IDLE_SECONDS):
                    request, body = await _read(connection, reader, writer)
                if request is None:
                    return
                kind, content = await _route(request, body, guard, operations)
            except (Refusal, ControlError, h11.RemoteProtocolError) as error:
                status = error.status if isinstance(error, Refusal) else 400
                content = _json({"error": str(error)})
            except OSError:
                raise
            except Exception:
                log.exception("a control request met a bug")
                status, content = 500, _json({"error": "the target met a bug; see its log"})
            headers = [*_HEADERS, ("Content-Type", kind), ("Content-Length", str(len(content)))]
            head = h11.Response(status_code=status, headers=headers, reason=HTTPStatus(status).phrase)
            content = b"" if request and request.method == b"HEAD" else content
            for event in (head, h11.Data(content), h11.EndOfMessage()):
                writer.write(connection.send(event) or b"")
            await asyncio.wait_for(writer.drain(), IDLE_SECONDS)
            connection.start_next_cycle()
    except (OSError, h11.LocalProtocolError):
        return  # The client has gone or is silent, or HTTP says that the connection is over.


async def _read(
    connection: h11.Connection, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> tuple[h11.Request | None, bytes]:
    request, body = None, b""
    while not isinstance(event := connection.next_event(), h11.EndOfMessage | h11.ConnectionClosed):
        if isinstance(event, h11.Request):
            request = event
        elif isinstance(event, h11.Data):
            body += event.data
            if len(body) > MAX_BODY:
                raise Refusal(413, f"a request may have {MAX_BODY} bytes at most")
        else:
            if connection.they_are_waiting_for_100_continue:
                go_on = h11.InformationalResponse(status_code=100, headers=[], reason="Continue")
                writer.write(connection.send(go_on) or b"")
            connection.receive_data(await reader.read(MAX_BODY))
    return request, body


def _json(value: object) -> bytes:
    return json.dumps(value).encode() + b"\n"


async def _route(
    request: h11.Request, body: bytes, guard: Guard, operations: Operations
) -> tuple[str, bytes]:
    headers = {name.decode(): value.decode("latin-1") for name, value in request.headers}
    path, _, query = request.target.decode().partition("?")
    guard.check_site(headers)
    if path not in _PAGE:  # The page holds no data, and asks for the token itself.
        guard.check_token(headers)
    if path not in _METHODS:
        raise Refusal(404, f"there is no route {path}; {suggest(path, _METHODS)}")
    if request.method != _METHODS[path]:
        raise Refusal(405, f"{path} takes {_METHODS[path].decode()}")
    if path in _PAGE:
        name, kind = _PAGE[path]
        return kind, Path(__file__).with_name(name).read_bytes()
    answer: object
    if path == "/v1/status":
        answer = await operations.status()
    elif path == "/v1/events":
        answer = await operations.events(*_event_query(query))
    else:
        try:
            parsed = json.loads(body or b"{}")
            json.dumps(parsed, ensure_ascii=False).encode()  # Lone surrogates could not be stored or logged.
        except (ValueError, RecursionError) as error:
            raise Refusal(400, f"the body is not JSON: {error}") from None
        # A client that goes away must not leave an operation half done.
        answer = await asyncio.shield(operations.perform(path.removeprefix("/v1/"), parsed))
    return "application/json", _json(answer)


def _event_query(query: str) -> tuple[int, float]:
    values = dict(parse_qsl(query))
    try:
        after, wait = int(values.pop("after", 0)), float(values.pop("wait", 0))
    except ValueError:
        after, wait = -1, 0
    if values or after < 0 or wait < 0 or math.isnan(wait):
        raise Refusal(400, "/v1/events takes `after`, an event's id, and `wait`, in seconds")
    return after, wait
