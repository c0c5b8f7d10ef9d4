//! Random schemas and edits, from a seed.

use fastrand::Rng;
use rusqlite::Connection;

/// Each defines a table `T` whose written columns are `k`, `a` and `b`.
const TABLES: [&str; 14] = [
    "CREATE TABLE T (k INTEGER PRIMARY KEY, a, b)",
    "CREATE TABLE T (k INTEGER PRIMARY KEY AUTOINCREMENT, a UNIQUE, b TEXT COLLATE NOCASE)",
    "CREATE TABLE T (k, a, b)",
    "CREATE TABLE T (k TEXT COLLATE NOCASE PRIMARY KEY, a, b REAL); CREATE INDEX T_i ON T (a)",
    "CREATE TABLE T (k, a, b, PRIMARY KEY (a, k))",
    "CREATE TABLE T (k, a, b, PRIMARY KEY (k DESC, b COLLATE RTRIM)) WITHOUT ROWID",
    "CREATE TABLE T (a ANY, k TEXT PRIMARY KEY, b ANY) WITHOUT ROWID, STRICT",
    "CREATE TABLE T (k INTEGER PRIMARY KEY, g AS (length(a)) STORED, a, h AS (typeof(b)), b); CREATE INDEX T_i ON T (h)",
    "CREATE TABLE T (k INTEGER PRIMARY KEY, a UNIQUE ON CONFLICT REPLACE, b); CREATE TABLE T_audit (k, token);
     CREATE TRIGGER T_t AFTER UPDATE ON T BEGIN INSERT INTO T_audit VALUES (old.k, random()); END",
    "CREATE TABLE T (k INTEGER PRIMARY KEY, a REFERENCES T ON DELETE CASCADE, b)",
    "CREATE VIRTUAL TABLE T USING fts5(k, a, b)",
    "CREATE VIRTUAL TABLE T USING fts4(k, a, b)",
    "CREATE VIRTUAL TABLE T USING rtree(k, a, b)",
    "CREATE TABLE T (k TEXT COLLATE backwards PRIMARY KEY, a, b)",
];

pub struct Generator {
    pub rng: Rng,
    tables: Vec<String>,
}

impl Generator {
    /// A generator, and the script that makes its database.
    pub fn new(seed: u64) -> (Self, String) {
        let mut generator = Self { rng: Rng::with_seed(seed), tables: Vec::new() };
        let mut script = format!(
            "PRAGMA page_size = {}; PRAGMA encoding = '{}'; PRAGMA auto_vacuum = {}; PRAGMA journal_mode = {};",
            generator.pick(&["512", "512", "1024", "4096"]),
            generator.pick(&["UTF-8", "UTF-8", "UTF-8", "UTF-16le", "UTF-16be"]),
            generator.pick(&["NONE", "NONE", "FULL", "INCREMENTAL"]),
            generator.pick(&["WAL", "DELETE"]),
        );
        for _ in 0..4 {
            script += &generator.table();
        }
        (generator, script)
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    fn table(&mut self) -> String {
        let name = format!("t{}", self.tables.len());
        self.tables.push(name.clone());
        let definition = self.pick(&TABLES).replace("T_", &format!("{name}_"));
        definition.replace(" T ", &format!(" {name} ")) + ";"
    }

    fn value(&mut self) -> String {
        let n = self.rng.u32(..300);
        match self.rng.u8(..20) {
            0 => "NULL".to_owned(),
            1 | 2 => format!("{n}.0"),
            3 => format!("{n}.5"),
            4 => format!("x'{n:04x}'"),
            5 | 6 => format!("'{}{}{}'", self.pick(&["k", "K", "é"]), n % 30, self.pick(&["", " ", "''", "\r\n"])),
            7 | 8 => format!("printf('%.*c', {}, 'x') || {n}", self.rng.u32(..3000)),
            _ => n.to_string(),
        }
    }

    fn statement(&mut self) -> String {
        let (table, column) = (self.pick(&self.tables.clone()), self.pick(&["a", "b", "b", "k"]));
        let (modulus, (v, w, x)) = (self.rng.u32(2..40), (self.value(), self.value(), self.value()));
        let some = format!("(unicode(hex(k)) + length(k) + CAST(k AS INTEGER)) % {modulus} = 0");
        match self.rng.u8(..40) {
            0..=9 => format!("INSERT OR REPLACE INTO {table} (k, a, b) VALUES ({v}, {w}, {x})"),
            10..=15 => {
                let rows = super::numbers(self.rng.usize(1..120));
                format!("INSERT OR IGNORE INTO {table} (k, a, b) SELECT n * {modulus}, n, coalesce({w}, n) FROM {rows}")
            }
            16..=23 => format!("UPDATE OR IGNORE {table} SET {column} = {v} WHERE {some}"),
            // The same length, so that SQLite overwrites only the last overflow page.
            24..=28 => format!(
                "UPDATE OR IGNORE {table} SET b = substr(b, 1, length(b) - 1) || {} WHERE length(b) > 600 AND {some}",
                modulus % 10
            ),
            29..=33 => format!("DELETE FROM {table} WHERE {some}"),
            34 => format!("UPDATE OR REPLACE {table} SET a = 300 - a WHERE typeof(a) = 'integer'"),
            35 => format!("DELETE FROM {table} WHERE k > {}", modulus * 20),
            36 => self.pick(&["VACUUM", "PRAGMA incremental_vacuum", "ANALYZE"]).to_owned(),
            37 => "PRAGMA wal_checkpoint(PASSIVE)".to_owned(),
            38 if self.rng.u8(..4) == 0 => self.table(),
            38 => format!("UPDATE {table} SET rowid = rowid + 1000 WHERE {some}"),
            _ if self.rng.u8(..3) == 0 => format!("ALTER TABLE {table} ADD COLUMN c{modulus} DEFAULT {modulus}"),
            _ => format!("UPDATE {table} SET b = b"),
        }
    }

    /// Runs some statements. One that does not suit its table fails, and changes nothing.
    pub fn edit(&mut self, conn: &Connection, statements: usize) {
        for _ in 0..statements {
            let _ = conn.execute_batch(&self.statement());
        }
    }
}

/// The seeds to try: the first `count`, or the range in `DB_TEST_SEEDS`, such as `100..900`.
pub fn seeds(count: u64) -> impl Iterator<Item = u64> {
    let range = std::env::var("DB_TEST_SEEDS").map_or(0..count, |range| {
        let (start, end) = range.split_once("..").unwrap();
        start.parse().unwrap()..end.parse().unwrap()
    });
    range.inspect(|seed| println!("seed {seed}"))
}

/// Each of [`seeds`] with each format.
pub fn seeds_and_formats(count: u64) -> impl Iterator<Item = (u64, u8)> {
    seeds(count).flat_map(|seed| super::FORMATS.map(|format| (seed, format)))
}
