"""What a double click does: install on first use and start the server, or open the page of one that runs.

It takes the options of `kinelive serve`.
"""

import argparse
import http.client
import sqlite3
import sys
import time
import webbrowser
from contextlib import closing

from environment import ROOT, install, run


def is_serving(port: int) -> bool:
    """Whether Kinelive answers there, rather than nothing or another program."""
    try:
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=10)) as connection:
            connection.request("GET", "/healthz")
            reply = connection.getresponse()
            return reply.status in (200, 503) and reply.read(10).startswith((b'{"status"', b'{"error"'))
    except (OSError, http.client.HTTPException):
        return False


def is_first(lock: sqlite3.Connection) -> bool:
    """SQLite has the one file lock in Python's own library that works on every system."""
    try:
        lock.execute("BEGIN IMMEDIATE")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        return False
    return True


def main() -> int:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--port", type=int, default=5006)
    port, waiting = parser.parse_known_args()[0].port, False
    with closing(sqlite3.connect(ROOT / ".launch.lock", timeout=0)) as lock:
        while not is_serving(port):
            if is_first(lock):
                install()
                print("Starting Kinelive. Leave this window open while you use it.", flush=True)
                return run("kinelive", "serve", *sys.argv[1:])
            if not waiting:
                print("Kinelive is starting in another window. Its page opens when it is ready.", flush=True)
            waiting = True
            time.sleep(0.5)
    print(f"Kinelive is running at http://127.0.0.1:{port}", flush=True)
    if not waiting:  # or else the other window opens it
        webbrowser.open(f"http://127.0.0.1:{port}")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except sqlite3.Error:
        sys.exit(f"Kinelive cannot write to {ROOT}. Move that folder into your own, such as Documents.")
