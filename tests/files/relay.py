"""Stands between us and an emulator on loopback, and fails when it is told to."""

import contextlib
import http.client
import http.server
import threading

CUT, SILENT, ACROSS_BUFFERS = "cut", "silent", "across buffers"
AZURE_BUFFER = 4096


def _across_buffers(listing):
    """A valid chunked answer. The first buffer of Azure's C++ client ends in the last chunk's size.

    A listing that is too long for that comes as it is.
    """
    head = b"HTTP/1.1 200 OK\r\nContent-Type: application/xml\r\n"
    head += b"Transfer-Encoding: chunked\r\nConnection: close\r\n\r\n"
    listing = listing.ljust(AZURE_BUFFER - len(head) - len(b"fff\r\n\r\n0"))
    return b"%s%x\r\n%s\r\n0\r\n\r\n" % (head, len(listing), listing)


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle_expect_100(self):
        """Only a request with a body is told to go on, since only then does the client wait.

        Azure's C++ client ends the process if it gets that line and an error in one read.
        """
        return self.headers.get("Content-Length") == "0" or super().handle_expect_100()

    def _body(self):
        if self.headers.get("Transfer-Encoding") != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        lines = [self.rfile.readline()]
        while size := int(lines[-1].split(b";")[0], 16):
            lines += [self.rfile.read(size + 2), self.rfile.readline()]
        while lines[-1] != b"\r\n":
            lines.append(self.rfile.readline())
        return b"".join(lines)

    def pass_on(self):
        self.close_connection, body = True, self._body()
        self.server.requests.append((self.command, self.path))
        fault = self.server.fault(self.command, self.path)
        if fault == SILENT:
            self.server.stopped.wait()
            return
        status, headers, data = fault, [("Content-Length", "0")], b""
        if fault in (None, CUT, ACROSS_BUFFERS):
            with contextlib.closing(http.client.HTTPConnection(*self.server.behind)) as link:
                link.request(self.command, self.path, body, dict(self.headers))
                answer = link.getresponse()
                status, headers, data = answer.status, answer.getheaders(), answer.read()
        if fault == ACROSS_BUFFERS and status == 200:
            self.wfile.write(_across_buffers(data))
            return
        if fault == CUT and data.startswith(b"<") and not self.server.cuts_xml:
            fault = None
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in ("connection", "transfer-encoding"):
                self.send_header(name, value)
        self.send_header("Connection", "close")
        self.end_headers()
        with contextlib.suppress(OSError):
            self.wfile.write(data[: len(data) // 2] if fault == CUT else data)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = pass_on


class Relay(http.server.ThreadingHTTPServer):
    """`fault` takes a request's method and path, and gives None, a status or a named fault."""

    request_queue_size = 64
    cuts_xml = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), Handler)
        self.behind, self.requests, self.stopped = ("127.0.0.1", port), [], threading.Event()
        self.fault = lambda method, path: None
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def stop(self):
        self.stopped.set()
        self.shutdown()
        self.server_close()
