"""The web server: a few static files, and the state as JSON. It changes nothing."""

import asyncio
import errno
import ipaddress
import logging
import re
import signal
import socket
from collections.abc import Callable
from contextlib import suppress
from importlib import resources

import msgspec
import zmq
import zmq.asyncio
from aiohttp import web
from aiohttp.http import HttpProcessingError

from bahw.config.scenario import Scenario
from bahw.dashboard.board import Board, Oracle
from bahw.dashboard.telemetry import MAX_MESSAGE_BYTES, PERIOD_S, Status
from bahw.errors import InputError, RunError
from bahw.protocol.wire import Decoder, MalformedError

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_BUSY = "stop the program that has it, or choose another --base-port"


def serve(
    scenario: Scenario,
    host: str,
    insecure: bool,
    oracle: Oracle | None,
    announce: Callable[[str], None],
) -> None:
    """Serve until interrupted. `announce` gets the URL once it answers."""
    board, network = Board(scenario), scenario.network
    with (
        _listen(host, network.web_port, insecure) as listener,
        zmq.asyncio.Context() as context,
        context.socket(zmq.SUB) as telemetry,
    ):
        _subscribe(telemetry, network.telemetry_port)
        names = {"localhost", host.lower()}
        if insecure:
            names |= {socket.gethostname().lower()}

        application = _application(board, names)

        async def run() -> None:
            stop = _stop_on_signals()
            runner = web.AppRunner(application, access_log=None, shutdown_timeout=1.0)
            await runner.setup()
            await web.SockSite(runner, listener).start()
            announce(f"http://{host}:{network.web_port}/")
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(_receive(telemetry, board))]
                if oracle:
                    tasks.append(group.create_task(_consult(oracle, board)))
                await stop.wait()
                await asyncio.sleep(PERIOD_S)  # for the last word of daemons stopped with it
                board.closed = True
                await asyncio.sleep(2 * PERIOD_S)  # for the pages to fetch it
                for task in tasks:
                    task.cancel()
            await runner.cleanup()

        logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
        asyncio.run(run())


def _stop_on_signals() -> asyncio.Event:
    """Whatever would have raised KeyboardInterrupt in the midst of a request sets this."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()

    def request_stop(*arguments: object) -> None:
        with suppress(RuntimeError):  # the loop has closed already
            loop.call_soon_threadsafe(stop.set)

    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if (number := getattr(signal, name, None)) and callable(signal.getsignal(number)):
            signal.signal(number, request_stop)
    return stop


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A request that is not HTTP is answered with an error, and is worth no traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def _listen(host: str, port: int, insecure: bool) -> socket.socket:
    try:
        address = ipaddress.IPv4Address(socket.gethostbyname(host))
    except (OSError, UnicodeError):
        raise InputError(f"--host {host!r} has no IPv4 address; give one of this host's") from None
    if not (address.is_loopback or insecure):
        raise InputError(
            f"anyone who can reach {host}:{port} could watch the run; use an SSH tunnel, or "
            "pass --insecure on a network that you trust"
        )
    try:
        return socket.create_server((str(address), port))
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise RunError(f"cannot serve the page: port {port} is in use; {_BUSY}") from None
        raise InputError(f"cannot serve the page at {host}; give an address of this host") from None


def _subscribe(telemetry: zmq.asyncio.Socket, port: int) -> None:
    telemetry.linger = 0
    telemetry.hwm = 8
    telemetry.maxmsgsize = MAX_MESSAGE_BYTES
    telemetry.subscribe(b"")
    try:
        telemetry.bind(f"tcp://127.0.0.1:{port}")
    except zmq.ZMQError:
        raise RunError(f"cannot hear the daemons: port {port} is in use; {_BUSY}") from None


async def _receive(telemetry: zmq.asyncio.Socket, board: Board) -> None:
    decoder = Decoder[Status](Status)
    while True:
        try:
            board.take(decoder.decode(await telemetry.recv())[1])
        except MalformedError:
            board.malformed += 1
        await asyncio.sleep(0)  # a flood must leave the page its turn


async def _consult(oracle: Oracle, board: Board) -> None:
    while True:
        for question in board.questions():
            board.answer(question[0], await asyncio.to_thread(oracle, *question))
        await asyncio.sleep(PERIOD_S)


def _application(board: Board, names: set[str]) -> web.Application:
    folder = resources.files("bahw.dashboard") / "page"
    files = {file.name: file.read_bytes() for file in folder.iterdir()}

    async def respond(request: web.Request) -> web.Response:
        if not _is_own_name(request.host, names):
            raise web.HTTPForbidden(text="open the dashboard by its address, or as localhost")
        name = request.match_info["name"] or "index.html"
        if name == "state":
            if "wait" in request.query:  # paces the page, whose timers stall in a hidden tab
                await asyncio.sleep(PERIOD_S)
            body = msgspec.json.encode(board.document(request.query.get("ue")))
            return web.Response(body=body, content_type="application/json", headers=_HEADERS)
        if name not in files:
            raise web.HTTPNotFound
        kind = _TYPES.get(name.rpartition(".")[2])
        return web.Response(body=files[name], content_type=kind, charset="utf-8", headers=_HEADERS)

    application = web.Application(client_max_size=1024)
    application.router.add_get("/{name:.*}", respond)
    return application


def _is_own_name(host_header: str, names: set[str]) -> bool:
    """Another site can point its own name at this host, but cannot pose as an address."""
    name = re.sub(r":\d*$", "", host_header.lower())
    try:
        ipaddress.ip_address(name.strip("[]"))
    except ValueError:
        return name in names
    return True
