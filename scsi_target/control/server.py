"""The control API's socket. The HTTP behind it is imported at the first request, to start sooner."""

import asyncio

from ..configuration.lab import LabConfig, read_secret
from ..errors import ConfigError
from ..network.address import Address
from ..network.listening import listen, socket_address
from .guard import Guard
from .operations import Operations

MAX_CONNECTIONS = 256


class ControlServer:
    def __init__(self, address: Address, config: LabConfig, token: str | None) -> None:
        token = token or (read_secret(config.control_token_file) if config.control_token_file else None)
        if not token and not address.is_loopback:
            raise ConfigError(
                f"the control API needs a token to listen on {address}: "
                "set SCSI_TARGET_CONTROL_TOKEN or control_token_file"
            )
        self._address = address
        self._guard = Guard(
            token, frozenset(name.lower() for name in config.control_hosts), address.is_loopback
        )
        self._server: asyncio.Server | None = None
        self._clients: set[asyncio.Task[None]] = set()

    async def start(self, operations: Operations) -> Address:
        def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            from .http import serve_connection

            if len(self._clients) >= MAX_CONNECTIONS:
                writer.close()
                return
            client = asyncio.create_task(serve_connection(reader, writer, self._guard, operations))
            self._clients.add(client)
            client.add_done_callback(self._clients.discard)
            client.add_done_callback(lambda _: writer.close())

        listener = listen(self._address, "the control API", "--control")
        self._server = await asyncio.start_server(accept, sock=listener)
        return socket_address(listener.getsockname())

    async def stop(self) -> None:
        if self._server:
            self._server.close()
        for client in self._clients:
            client.cancel()
        await asyncio.gather(*self._clients, return_exceptions=True)
