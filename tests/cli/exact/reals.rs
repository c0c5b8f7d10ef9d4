//! Applications whose SQLite prints a REAL with 15 digits, with 17, and a team that has both.

use std::fs::OpenOptions;
use std::io::{Seek, SeekFrom, Write};

use rusqlite::{Connection, ffi};

use crate::support::{Clone, FORMATS, Ran, Team, rows};

const PLACES: &str = "CREATE TABLE places (id TEXT PRIMARY KEY, name TEXT, lat REAL); CREATE TABLE notes (body);";
const BY_TEXT: &str = "CREATE INDEX by_text ON places (lat || '');";
const STORED: &str = "CREATE TABLE places (id TEXT PRIMARY KEY, name TEXT, lat REAL, spot AS (lat || '') STORED);
    CREATE TABLE notes (body);";
const A_NOTE: &str = "INSERT INTO notes VALUES ('hello')";

/// A place whose latitude the two kinds of SQLite print differently.
fn place(id: &str) -> String {
    format!("INSERT INTO places (id, lat) VALUES ('{id}', 1.0 / 3);")
}

/// The SQLite in an application, which the bundled one plays.
#[derive(std::clone::Clone, Copy)]
struct Sqlite {
    version: u32,
    digits: i32,
    /// How it prints a third.
    third: &'static str,
}

const OLD: Sqlite = Sqlite { version: 3_040_001, digits: 15, third: "0.333333333333333" };
const NEW: Sqlite = Sqlite { version: 3_053_000, digits: 17, third: "0.33333333333333332" };

impl Sqlite {
    fn connect(self, clone: &Clone) -> Connection {
        let conn = clone.connect();
        // SAFETY: this control takes an open handle, an int, and a pointer that may be null.
        unsafe {
            ffi::sqlite3_test_control(
                ffi::SQLITE_TESTCTRL_FP_DIGITS,
                conn.handle(),
                self.digits,
                std::ptr::null_mut::<i32>(),
            )
        };
        conn
    }

    /// Leaves the header as `db` would, which is what a commit in WAL mode may do.
    #[track_caller]
    fn run_unseen(self, clone: &Clone, script: &str) {
        self.connect(clone).execute_batch(script).unwrap();
    }

    #[track_caller]
    fn run(self, clone: &Clone, script: &str) {
        self.run_unseen(clone, script);
        let mut file = OpenOptions::new().write(true).open(&clone.file).unwrap();
        file.seek(SeekFrom::Start(96)).unwrap();
        file.write_all(&self.version.to_be_bytes()).unwrap();
    }

    #[track_caller]
    fn publish(self, clone: &Clone, script: &str) {
        self.run(clone, script);
        clone.publish("");
    }

    #[track_caller]
    fn assert_sound(self, clone: &Clone) {
        let conn = self.connect(clone);
        assert_eq!(rows(&conn, "PRAGMA integrity_check"), ["ok"]);
        for index in rows(&conn, "SELECT name FROM sqlite_schema WHERE sql LIKE '%USING fts%'") {
            conn.execute_batch(&format!("INSERT INTO {index} ({index}) VALUES ('integrity-check')")).unwrap();
        }
    }

    #[track_caller]
    fn count_found(self, clone: &Clone) -> usize {
        clone.rows(&format!("SELECT rowid FROM search WHERE search MATCH '\"{}\"'", self.third)).len()
    }
}

fn try_update(clone: &Clone) -> Ran {
    clone.git(&["pull", "-q", "--no-rebase"]);
    clone.try_db(&["pull"])
}

#[test]
fn a_new_index_gets_the_entries_that_the_application_looks_for() {
    let indexes = format!(
        "{BY_TEXT} CREATE INDEX short ON places (id) WHERE length(lat) < 18;
        ALTER TABLE places ADD COLUMN shown TEXT AS (lat); CREATE INDEX by_shown ON places (shown DESC)"
    );
    for (sqlite, format) in [(OLD, 1), (OLD, 2), (NEW, 1)] {
        let (ann, bob) = Team::in_format(format).pair(PLACES);
        sqlite.publish(&ann, &indexes);
        sqlite.run(&bob, &place("b"));
        bob.update();
        sqlite.assert_sound(&bob);
        bob.db(&["undo"]);
        bob.db(&["pull"]);
        bob.publish("");
        ann.update();
        sqlite.assert_sound(&ann);
        sqlite.publish(&ann, "DELETE FROM places");
        bob.update();
        sqlite.assert_sound(&bob);
    }
}

#[test]
fn the_merge_driver_computes_as_the_application_that_wrote_before_the_push() {
    let (ann, bob) = Team::new().pair(PLACES);
    OLD.publish(&ann, BY_TEXT);
    OLD.run(&bob, &place("b"));
    bob.commit("");
    bob.update();
    OLD.assert_sound(&bob);
}

#[test]
fn the_rows_tell_the_digits_where_the_header_does_not() {
    for sqlite in [OLD, NEW] {
        let (ann, bob) = Team::new().pair(&format!("{PLACES} {BY_TEXT}"));
        sqlite.run_unseen(&ann, &place("a"));
        ann.publish("");
        sqlite.run_unseen(&bob, &place("b"));
        bob.update();
        assert_eq!(bob.rows("SELECT id FROM places ORDER BY id"), ["a", "b"]);
        sqlite.assert_sound(&bob);
    }
}

#[test]
fn a_merge_stops_only_if_the_digits_matter_and_nothing_tells_them() {
    let (ann, bob) = Team::new().pair(PLACES);
    ann.publish(&format!("{BY_TEXT} ALTER TABLE notes ADD COLUMN seen"));
    OLD.run_unseen(&bob, &place("b"));
    try_update(&bob).exits(3).says("index by_text").says("real_digits = 15");
    bob.write(".stencila/db.local.toml", "real_digits = 16");
    bob.try_db(&["pull"]).exits(1).says("expected 15");
    bob.write(".stencila/db.local.toml", "real_digits = 15");
    bob.db(&["pull"]);
    OLD.assert_sound(&bob);

    bob.write(".stencila/db.local.toml", "");
    bob.db(&["reset"]);
    bob.sql("INSERT INTO places VALUES ('b', NULL, 0.5)");
    ann.publish(A_NOTE.replace("notes", "notes (body)").as_str());
    bob.update();
    OLD.assert_sound(&bob);
}

#[test]
fn a_shell_of_another_version_does_not_outweigh_the_rows() {
    let (ann, bob) = Team::new().pair(&format!("{PLACES} {BY_TEXT} {}", place("a")));
    NEW.publish(&ann, &place("c"));
    OLD.run(&bob, A_NOTE);
    bob.update().says("Have the application run `REINDEX`");
    NEW.assert_sound(&bob);
}

#[test]
fn each_side_keeps_its_stored_values_whoever_computed_them() {
    let schema = "CREATE TABLE places (id INTEGER PRIMARY KEY AUTOINCREMENT, spot TEXT GENERATED ALWAYS AS (lat) STORED NOT NULL,
        name, lat REAL, half AS (lat || '!'), longer AS (half || spot) STORED); CREATE INDEX by_spot ON places (spot)";
    let add = |name: &str| format!("INSERT INTO places (name, lat) VALUES ('{name}', 1.0 / 3)");
    let values = "SELECT name, spot, longer FROM places ORDER BY name";
    for pushes_first in [false, true] {
        let (ann, bob) = Team::new().pair(schema);
        NEW.publish(&ann, &add("ann"));
        OLD.run_unseen(&bob, &add("bob"));
        let wanted = [ann.rows(values), bob.rows(values)].concat();
        if pushes_first {
            bob.commit("");
        }
        bob.update();
        assert_eq!(bob.rows(values), wanted);
        assert_eq!(
            bob.rows("SELECT sql FROM sqlite_schema WHERE name = 'places'"),
            [schema.split(';').next().unwrap()]
        );
        OLD.assert_sound(&bob);
        bob.publish("");
        ann.update();
        ann.assert_same(&bob);
    }
}

#[test]
fn a_stored_value_that_neither_side_has_is_computed_as_the_application_would() {
    let (ann, bob) =
        Team::new().pair(&format!("{} INSERT INTO places VALUES ('a', 'x', 1)", STORED.replace("''", "name")));
    OLD.publish(&ann, "UPDATE places SET name = 'N'");
    OLD.run(&bob, "UPDATE places SET lat = 1.0 / 3");
    bob.update();
    assert_eq!(bob.rows("SELECT spot FROM places"), [format!("{}N", OLD.third)]);
}

#[test]
fn in_a_team_with_both_each_clone_gets_its_own_index_entries() {
    for format in FORMATS {
        let team = Team::in_format(format);
        let (ann, bob) =
            team.pair(&format!("{STORED} {BY_TEXT} CREATE INDEX long ON places (id) WHERE length(lat) > 17"));
        OLD.publish(&bob, A_NOTE);
        ann.update();
        for (round, edit) in [place("a"), place("c"), "DELETE FROM places WHERE id = 'a'".to_owned()].iter().enumerate()
        {
            NEW.publish(&ann, edit);
            bob.update();
            OLD.assert_sound(&bob);
            bob.assert_same(&ann);
            bob.db(&["push"]).says("Nothing to push");
            OLD.publish(&bob, &place(&format!("b{round}")));
            ann.update();
            NEW.assert_sound(&ann);
        }
        NEW.publish(&ann, &place("d"));
        OLD.run(&bob, "DELETE FROM places WHERE id = 'c'");
        bob.commit("");
        bob.update();
        OLD.assert_sound(&bob);

        let cat = team.checkout(&[]);
        cat.write(".stencila/db.local.toml", "real_digits = 17");
        cat.db(&["pull"]);
        NEW.assert_sound(&cat);
    }
}

#[test]
fn full_text_indexes_get_the_words_that_the_application_would_give_them() {
    let fed = "CREATE TRIGGER fill AFTER INSERT ON places BEGIN INSERT INTO search (rowid, lat) VALUES (new.id, new.lat); END";
    for module in
        ["fts3(lat)", "fts4(lat, content=places)", "fts5(lat)", "fts5(lat, content=places)", "fts5(lat, content='')"]
    {
        let schema = format!(
            "CREATE TABLE places (id INTEGER PRIMARY KEY AUTOINCREMENT, lat REAL); CREATE VIRTUAL TABLE search USING {module}; {fed}"
        );
        let (ann, bob) = Team::new().pair(&schema);
        let add = "INSERT INTO places (lat) VALUES (1.0 / 3), (2)";
        OLD.run_unseen(&ann, add);
        ann.publish("");
        // Only an index that can be read back shows its own digits.
        let run = if module.contains("''") { Sqlite::run } else { Sqlite::run_unseen };
        run(OLD, &bob, "INSERT INTO places (lat) VALUES (3), (4), (1.0 / 3)");
        bob.update();
        assert_eq!(OLD.count_found(&bob), 2, "{module}");
        OLD.assert_sound(&bob);
    }
}

#[test]
fn a_row_that_the_other_sqlite_indexed_leaves_no_words_behind() {
    let (ann, bob) =
        Team::new().pair("CREATE VIRTUAL TABLE search USING fts5(lat); INSERT INTO search VALUES (1.0 / 3)");
    NEW.publish(&ann, "INSERT INTO search VALUES ('word')");
    bob.write(".stencila/db.local.toml", "real_digits = 15");
    bob.sql("DELETE FROM search");
    bob.update();
    assert_eq!(NEW.count_found(&bob), 0);
    OLD.assert_sound(&bob);
}

#[test]
fn a_migration_that_deletes_a_real_from_an_fts5_index_leaves_no_words_behind() {
    let fed = "CREATE TRIGGER fill AFTER INSERT ON places BEGIN INSERT INTO search (rowid, lat) VALUES (new.id, new.lat); END";
    for (options, deletion) in [
        ("", "DELETE FROM search WHERE rowid = old.id"),
        (", content=places", "INSERT INTO search (search, rowid, lat) VALUES ('delete', old.id, old.lat)"),
        (", content=''", "INSERT INTO search (search, rowid, lat) VALUES ('delete', old.id, old.lat)"),
    ] {
        let me = Team::new().start(&format!(
            "CREATE TABLE places (id INTEGER PRIMARY KEY, lat REAL); CREATE VIRTUAL TABLE search USING fts5(lat{options});
             {fed}; CREATE TRIGGER empty AFTER DELETE ON places BEGIN {deletion}; END"
        ));
        OLD.publish(&me, "INSERT INTO places (lat) VALUES (1.0 / 3), (2.5)");
        me.write(".stencila/migrations/app/001_drop.sql", "DELETE FROM places WHERE id = 1;");
        if options.contains("''") {
            me.try_db(&["migrate"]).exits(3).says("places.lat");
            assert_eq!(OLD.count_found(&me), 1);
        } else {
            me.db(&["migrate"]);
            assert_eq!(OLD.count_found(&me), 0, "{options}");
        }
        OLD.assert_sound(&me);
    }
}

#[test]
fn an_imported_script_that_deletes_a_real_from_an_fts5_index_leaves_no_words_behind() {
    let me = Team::new().start(PLACES);
    OLD.publish(&me, A_NOTE);
    me.write(
        "script.sql",
        "CREATE VIRTUAL TABLE search USING fts5(lat);
         INSERT INTO search (rowid, lat) VALUES (1, 1.0 / 3), (2, 2.5);
         DELETE FROM search WHERE rowid = 1;",
    );
    me.db(&["import", "script.sql"]);
    assert_eq!(OLD.count_found(&me), 0);
    assert_eq!(me.rows("SELECT rowid FROM search"), ["2"]);
    OLD.assert_sound(&me);
}

#[test]
fn a_retyped_column_and_a_new_check_go_by_the_applications_digits() {
    let (ann, bob) = Team::new().pair(PLACES);
    OLD.publish(
        &ann,
        "DROP TABLE places; CREATE TABLE places (id TEXT PRIMARY KEY, name TEXT, lat TEXT CHECK (length(lat) < 18))",
    );
    OLD.run(&bob, &place("b"));
    bob.update();
    assert_eq!(bob.rows("SELECT lat FROM places"), [OLD.third]);
}

#[test]
fn local_tables_are_carried_with_their_values_and_entries() {
    let (ann, bob) = Team::new().pair(&format!("{STORED} {BY_TEXT}"));
    ann.set("local_tables = [\"places\"]");
    ann.publish("");
    bob.update();
    OLD.run_unseen(&bob, &place("b"));
    ann.publish("CREATE TABLE more (x)");
    bob.update();
    assert_eq!(bob.rows("SELECT spot FROM places"), [OLD.third]);
    OLD.assert_sound(&bob);
}

#[test]
fn migrations_imports_and_mending_compute_as_the_application() {
    let (ann, bob) = Team::new().pair(PLACES);
    OLD.run(&ann, &place("a"));
    ann.write(".stencila/migrations/app/001_text.sql", format!("{BY_TEXT} UPDATE places SET name = json_array(lat);"));
    ann.db(&["migrate"]);
    assert_eq!(ann.rows("SELECT name FROM places"), [format!("[{}]", OLD.third)]);
    ann.write("../more.csv", "id,lat\nc,0.30000000000000004\n");
    ann.db(&["import", "../more.csv", "--table", "places"]);
    OLD.assert_sound(&ann);
    ann.db(&["export", "../all.sql"]);
    ann.sql("DROP TABLE places");
    ann.db(&["import", "../all.sql"]);
    OLD.assert_sound(&ann);
    ann.publish("");

    OLD.run(&bob, &place("b"));
    bob.git(&["pull", "-q"]);
    bob.write("../mend.sql", "INSERT INTO notes SELECT lat || '' FROM places WHERE id = 'b'");
    bob.db(&["pull", "--mend", "../mend.sql"]);
    assert_eq!(bob.rows("SELECT body FROM notes"), [OLD.third]);
    assert_eq!(bob.rows("SELECT name FROM places WHERE id = 'b'"), [format!("[{}]", OLD.third)]);
    OLD.assert_sound(&bob);
}

#[test]
fn a_migration_or_a_dump_waits_until_its_digits_are_known() {
    let me = Team::new().start(&format!("{PLACES} {}", place("a")));
    me.write(".stencila/migrations/app/001_luck.sql", "INSERT INTO notes VALUES (random() || strftime('%f'));");
    me.write(".stencila/migrations/app/002_text.sql", "UPDATE places SET name = lat;");
    me.try_db(&["migrate"]).exits(3).says("002_text.sql was not run").says("real_digits");
    assert_eq!(me.rows("SELECT count(*), (SELECT name FROM places) FROM notes"), ["1|NULL"]);
    me.write("../all.sql", format!("{STORED} {}", place("a")));
    me.try_db(&["import", "../all.sql"]).exits(3).says("real_digits");
}

#[test]
fn a_number_that_old_versions_round_otherwise_is_not_indexed_on_a_guess() {
    let (ann, bob) = Team::new().pair(PLACES);
    OLD.publish(&ann, BY_TEXT);
    OLD.run(&bob, "INSERT INTO places VALUES ('b', NULL, 0.7218247454176695)");
    try_update(&bob).exits(3).says("0.7218247454176695").says("row 'b' of places");
    OLD.run(&bob, "UPDATE places SET lat = round(lat, 12)");
    bob.db(&["pull"]);
    OLD.assert_sound(&bob);
}
