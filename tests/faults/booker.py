"""A process to kill: python booker.py SETTINGS LIFE. It books each fill, slowly, in the file `book`."""

import asyncio
import random
import sys
from pathlib import Path

from fixengine import Engine
from fixengine.events import SetAside

settings, life = Path(sys.argv[1]), int(sys.argv[2])
engine = Engine.from_file(settings)
# Unbuffered, so a line outlasts the process as soon as it is written.
book = settings.with_name("book").open("ab", buffering=0)


async def dawdle():
    if random.random() < 0.1:
        await asyncio.sleep(0.001)


@engine.on("ExecutionReport")
async def fill(session, message):
    # A kill in the first wait finds the fill begun and not booked; in the second, booked and not handled.
    await dawdle()
    # A kill can tear a write that crosses a page, which lines of 16 bytes never do.
    book.write(f"{life:4} {message[17]:>8} {message.poss_dup:d}\n".encode())
    await dawdle()


@engine.on(SetAside)
async def set_aside(session, event):
    """Kills may find one fill in its handler three times. The log shows it, and `crash` judges that."""
    await fill(session, event.message)


engine.run()
