"""Vectors in sqlite-vec, kept under the ids of notes, or under keys of their own."""

import apsw
import sqlite_vec
from story import FILE, tell

VECTORS: dict[str, str] = {"first": "[1, 1]", "ann": "[9, 0]", "bob": "[0, 9]"}
database = apsw.Connection(FILE)
database.enable_load_extension(True)
database.load_extension(sqlite_vec.loadable_path())


def start() -> None:
    database.execute("""CREATE TABLE notes (id INTEGER PRIMARY KEY, who);
        CREATE VIRTUAL TABLE embeddings USING vec0(v float[2]);
        CREATE VIRTUAL TABLE named USING vec0(who text primary key, v float[2])""")
    add_note("first")


def add_note(who: str) -> None:
    database.execute("INSERT INTO notes (who) VALUES (?)", [who])
    database.execute("INSERT INTO embeddings (rowid, v) VALUES (?, ?)", [database.last_insert_rowid(), VECTORS[who]])


def are_nearest(query: str) -> bool:
    return all(database.execute(query, [VECTORS[who]]).get == who for who in ["ann", "bob"])


tell(start, {
    "notes": (add_note, lambda: are_nearest(
        "SELECT who FROM notes WHERE id IN (SELECT rowid FROM embeddings WHERE v MATCH ? AND k = 1)")),
    "keys": (lambda who: database.execute("INSERT INTO named VALUES (?, ?)", [who, VECTORS[who]]),
             lambda: are_nearest("SELECT who FROM named WHERE v MATCH ? AND k = 1")),
})
