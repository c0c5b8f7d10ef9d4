"""One step of the comparison with DoltLite: `SCRIPT STEP FILE [ARGUMENT…]`.

`push` and `pull` print their seconds, which leave out the start of Python.
"""

import sys
import time
from pathlib import Path

import doltlite  # noqa: F401. Importing it puts DoltLite behind the sqlite3 module.
import sqlite3


def start(conn: sqlite3.Connection, source: str, remote: str) -> None:
    conn.execute("ATTACH ? AS source", (source,))
    objects = "SELECT type, name, sql FROM source.sqlite_schema WHERE sql NOT NULL AND tbl_name NOT IN ('_sync', 'sqlite_sequence')"
    for kind, name, sql in conn.execute(objects).fetchall():
        conn.execute(sql)
        if kind == "table":
            conn.execute(f"INSERT INTO main.{name} SELECT * FROM source.{name}")
    conn.execute("SELECT dolt_remote('add', 'origin', ?)", (Path(remote).resolve().as_uri(),))
    push(conn)


def clone(conn: sqlite3.Connection, remote: str) -> None:
    conn.execute("SELECT dolt_clone(?)", (Path(remote).resolve().as_uri(),))


def edit(conn: sqlite3.Connection, script: str) -> None:
    conn.executescript(Path(script).read_text())


def push(conn: sqlite3.Connection) -> None:
    conn.execute("SELECT dolt_commit('-A', '-m', 'work')")
    conn.execute("SELECT dolt_push('origin', 'main')")


def pull(conn: sqlite3.Connection) -> None:
    conn.execute("SELECT dolt_pull('origin', 'main')")


step, file, *arguments = sys.argv[1:]
started = time.perf_counter()
connection = sqlite3.connect(file, isolation_level=None)
{"start": start, "clone": clone, "edit": edit, "push": push, "pull": pull}[step](connection, *arguments)
connection.close()
print(time.perf_counter() - started)
