//! A seeded history of workflow runs: about 16 kB and 47 rows a run, in four tables.

use std::path::Path;

use fastrand::Rng;
use rusqlite::{Connection, params};

const SCHEMA: &str = "
    CREATE TABLE runs (run_id TEXT PRIMARY KEY, workflow TEXT NOT NULL, status TEXT NOT NULL, tokens INTEGER);
    CREATE TABLE steps (run_id TEXT NOT NULL REFERENCES runs, step INTEGER NOT NULL, seconds REAL, summary TEXT, PRIMARY KEY (run_id, step));
    CREATE TABLE outputs (run_id TEXT PRIMARY KEY REFERENCES runs, body BLOB NOT NULL);
    CREATE TABLE events (id INTEGER PRIMARY KEY AUTOINCREMENT, run_id TEXT NOT NULL REFERENCES runs, detail TEXT);
    CREATE INDEX events_of_run ON events (run_id);";

pub struct Workload {
    rng: Rng,
    phrases: Vec<String>,
    /// Milliseconds, for the ids.
    clock: u64,
}

impl Workload {
    pub fn new() -> Self {
        let mut rng = Rng::with_seed(1);
        let words: Vec<String> = (0..3000)
            .map(|_| {
                (0..rng.usize(2..10))
                    .map(|_| rng.choice("etaoinsrhldcumfp".chars().collect::<Vec<_>>()).unwrap())
                    .collect()
            })
            .collect();
        // A few words are common and most are rare, as in prose.
        let mut word = || words[3000f64.powf(rng.f64()) as usize - 1].as_str();
        let phrases = (0..50_000).map(|_| [word(), word(), word(), word(), ""].join(" ")).collect();
        Self { rng, phrases, clock: 1_767_225_600_000 }
    }

    fn text(&mut self, length: usize) -> String {
        let mut text = String::new();
        while text.len() < length {
            text += &self.phrases[self.rng.usize(..self.phrases.len())];
        }
        text
    }

    pub fn add_runs(&mut self, conn: &Connection, count: u64) {
        let insert =
            |sql: &str, values: &[&dyn rusqlite::ToSql]| conn.prepare_cached(sql).unwrap().execute(values).unwrap();
        for _ in 0..count {
            self.clock += 1000;
            let (high, low, random) = (self.clock >> 16, self.clock & 0xffff, self.rng.u64(..));
            let run = format!(
                "{high:08x}-{low:04x}-7{:03x}-8{:03x}-{:012x}",
                self.rng.u16(..4096),
                random >> 52,
                random & 0xffff_ffff_ffff
            );
            insert(
                "INSERT INTO runs VALUES (?, ?, 'done', ?)",
                params![run, format!("flow-{}", self.rng.u8(..40)), self.rng.u32(..100_000)],
            );
            for step in 0..20 {
                insert(
                    "INSERT INTO steps VALUES (?, ?, ?, ?)",
                    params![run, step, self.rng.f64() * 90.0, self.text(160)],
                );
            }
            let length = self.rng.usize(500..9000);
            insert("INSERT INTO outputs VALUES (?, ?)", params![run, self.text(length).into_bytes()]);
            for _ in 0..25 {
                insert("INSERT INTO events (run_id, detail) VALUES (?, ?)", params![run, self.text(70)]);
            }
        }
    }

    pub fn create(&mut self, path: &Path, megabytes: u64) {
        let conn = Connection::open(path).unwrap();
        conn.execute_batch(&format!("PRAGMA synchronous = OFF; PRAGMA foreign_keys = OFF; BEGIN; {SCHEMA}")).unwrap();
        self.add_runs(&conn, megabytes * 1_000_000 / 16_000);
        conn.execute_batch("COMMIT; PRAGMA journal_mode = WAL").unwrap();
    }

    /// A day's work: two new runs, ten updates and six deletes, which is about 110 rows. Returns the
    /// connection, whose commits stay in the WAL for as long as it is open.
    pub fn edit(&mut self, path: &Path) -> Connection {
        let conn = Connection::open(path).unwrap();
        conn.execute_batch("BEGIN").unwrap();
        self.add_runs(&conn, 2);
        let runs: i64 = conn.query_row("SELECT max(rowid) FROM runs", [], |row| row.get(0)).unwrap();
        for _ in 0..10 {
            conn.execute("UPDATE runs SET tokens = tokens + 1 WHERE rowid = ?", [self.rng.i64(1..=runs)]).unwrap();
        }
        for _ in 0..6 {
            conn.execute("DELETE FROM events WHERE id = ?", [self.rng.i64(1..=runs * 25)]).unwrap();
        }
        conn.execute_batch("COMMIT").unwrap();
        conn
    }
}
