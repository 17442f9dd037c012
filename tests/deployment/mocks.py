"""What a site may meet on its way to a center, played on loopback."""

import select
import socket
import socketserver
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import grpc

from sparsevote.common.network.tls import load_bundle


@contextmanager
def tcp_server(handle):
    """Calls `handle` with each connection, then closes it. Yields the port."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), lambda peer, *_: handle(peer)) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@contextmanager
def grpc_server(certs=None, handlers=()):
    """Serves with any bundle, as a center would not. Yields the port."""
    server = grpc.server(ThreadPoolExecutor(1), handlers)
    if certs:
        bundle = load_bundle(certs)
        credentials = grpc.ssl_server_credentials(
            [(bundle.key, bundle.certificate)], bundle.authority, require_client_auth=True
        )
        port = server.add_secure_port("127.0.0.1:0", credentials)
    else:
        port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        yield port
    finally:
        server.stop(None)


def proxy(requests, status="200 OK"):
    """A handler that records each CONNECT, and tunnels to that port on loopback."""

    def handle(client):
        with suppress(OSError), client.makefile("rb", buffering=0) as lines:
            header = []
            while line := lines.readline().strip():
                header.append(line.decode())
            if not header:
                return
            requests.append(header)
            client.sendall(f"HTTP/1.1 {status}\r\n\r\n".encode())
            if status.startswith("200"):
                relay(client, int(header[0].split()[1].rpartition(":")[2]))

    return handle


def relay(client, port, most_bytes=2**30):
    """Joins `client` to a port, and drops both once `most_bytes` have come back."""
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as server:
        while most_bytes:
            (source, *_), _, _ = select.select([client, server], [], [])
            if not (data := source.recv(min(most_bytes, 2**16))):
                return
            (server if source is client else client).sendall(data)
            most_bytes -= len(data) * (source is server)
