CREATE TABLE runs (
    run_id TEXT PRIMARY KEY, -- a UUIDv7, so that two clones never pick the same one
    workflow TEXT NOT NULL,
    status TEXT NOT NULL,
    tokens INTEGER
);

CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    run_id TEXT NOT NULL REFERENCES runs,
    detail TEXT NOT NULL
);
