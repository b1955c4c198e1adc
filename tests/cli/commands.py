"""The `fixengine` command as a process, beside a counterparty on the test's own loop."""

import asyncio
import sys
from contextlib import asynccontextmanager
from subprocess import DEVNULL, PIPE

IDS = 'version = "FIX.4.4"\nsender_comp_id = "ENGINE"\ntarget_comp_id = "PEER"\n'


@asynccontextmanager
async def command(*arguments, stdin=DEVNULL, stdout=PIPE):
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "fixengine", *map(str, arguments), stdin=stdin, stdout=stdout, stderr=PIPE
    )
    try:
        async with asyncio.timeout(90):
            yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


async def ended(process):
    """The exit status, and what is left of standard output and standard error."""
    streams = [each.read() if each else asyncio.sleep(0, b"") for each in (process.stdout, process.stderr)]
    out, err = await asyncio.gather(*streams)
    assert b"Traceback" not in err, err.decode()
    return await process.wait(), out.decode(), err.decode()


async def line_with(stream, text):
    while text.encode() not in (line := await stream.readline()):
        assert line, f"no line has {text!r}"
    return line.decode()


def add(settings, text):
    settings.write_text(settings.read_text() + text)


async def log_out(peer, *before):
    await peer.expect("35=5")
    await peer.send(*before, "35=5")
