"""Runs a statement for many rows in a few calls into SQLite.

`executemany` takes the GIL back after every row, and beside a busy event loop each time can cost 5 ms. So the
statement is made the trigger of a view, and one INSERT into that view takes hundreds of rows.
"""

import sqlite3
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

from fixengine.store.medium import Statement

_FEW_ROWS = 16
_MAX_ROWS = 512


def run(db: sqlite3.Connection, statements: Iterable[Statement]) -> None:
    for sql, rows in statements:
        sql = sql.replace("$journal", "1")
        if len(rows) <= _FEW_ROWS:
            db.executemany(sql, rows)
        else:
            _insert(db, _view_for(db, sql), rows)


def _view_for(db: sqlite3.Connection, sql: str) -> str:
    """It is temporary, and so no part of the file."""
    name = f"bulk_{abs(hash(sql))}"
    first, *rest = sql.split("?")
    columns = ", ".join(f"NULL AS c{index}" for index in range(len(rest)))
    action = first + "".join(f"NEW.c{index}{piece}" for index, piece in enumerate(rest))
    db.execute(f"CREATE TEMP VIEW IF NOT EXISTS {name} AS SELECT {columns}")
    db.execute(f"CREATE TEMP TRIGGER IF NOT EXISTS {name} INSTEAD OF INSERT ON {name} BEGIN {action}; END")
    return name


def _insert(db: sqlite3.Connection, view: str, rows: Sequence[Sequence[Any]]) -> None:
    width = len(rows[0])
    most = min(_MAX_ROWS, db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) // width)
    row = f"({','.join('?' * width)})"
    start = 0
    while start < len(rows):
        # Powers of two, so that few statements need to be prepared.
        count = 1 << (min(len(rows) - start, most).bit_length() - 1)
        arguments = list(chain.from_iterable(rows[start : start + count]))
        db.execute(f"INSERT INTO {view} VALUES {','.join([row] * count)}", arguments)
        start += count
