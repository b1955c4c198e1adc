"""Starts and kills a program again and again: python lives.py PROGRAM SETTINGS [PLANTED_FAULT].

Each life is a fork of this process, which has done the imports that would be most of a kill's cost. It never
opens the store. A line of input starts a life; the next line, or the end of input, kills it, and its exit
code is printed.
"""

import gc
import itertools
import os
import runpy
import signal
import sys
import traceback

import planted
import structlog  # noqa: F401
import uvloop  # noqa: F401

from fixengine import Engine


def live(program, settings, life):
    os.dup2(2, 1)
    sys.argv = [program, settings, str(life)]
    try:
        runpy.run_path(program, run_name="__main__")
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def main(program, settings, fault=None):
    if fault:
        getattr(planted, fault)()
    # Reads the dictionaries, which are then cached.
    Engine.from_file(settings)
    gc.freeze()
    print("ready", flush=True)
    for life in itertools.count(1):
        if not sys.stdin.readline():
            return
        if not (child := os.fork()):
            live(program, settings, life)
        try:
            sys.stdin.readline()
        finally:
            os.kill(child, signal.SIGKILL)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


main(*sys.argv[1:])
