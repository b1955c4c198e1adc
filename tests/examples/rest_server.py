"""Serves examples/rest under uvicorn, and kills itself at a chosen point: rest_server.py PORT [POINT]."""

import os
import signal
import sys

import uvicorn

from fixengine import Session


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def die_in_post(point):
    post = Session.post

    async def fatal_post(session, message, **options):
        if point != "before the post":
            await post(session, message, **options)
        if point == "after the post's commit":
            await session.flush()
        die()

    Session.post = fatal_post


def die_in_booking(db, table):
    """With a row written, and its position not yet."""
    written = False

    def before_statement(sql):
        nonlocal written
        written |= f"INTO {table}" in sql
        if written and sql.startswith("REPLACE INTO progress"):
            die()

    db.set_trace_callback(before_statement)


def main(port, point=""):
    sys.path.insert(0, ".")
    import app

    if point.startswith("in booking "):
        die_in_booking(app.db, point.split()[-1])
    elif point:
        die_in_post(point)
    uvicorn.run(app.app, host="127.0.0.1", port=int(port), access_log=False, timeout_graceful_shutdown=1)


if __name__ == "__main__":
    main(*sys.argv[1:])
