use rusqlite::functions::FunctionFlags;
use tempfile::TempDir;

use super::*;
use crate::sqlite::Value;

const NUMBERS: &str = "(WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < 400) SELECT n FROM s)";

/// Gives a connection a function and a collation that ours lack.
fn as_the_application(state: State) -> State {
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC | FunctionFlags::SQLITE_INNOCUOUS;
    let shout =
        |call: &mut rusqlite::functions::Context| Ok(call.get::<Option<String>>(0)?.map(|text| text.to_uppercase()));
    state.conn.create_scalar_function("shout", 1, flags, shout).unwrap();
    state.conn.create_collation("backwards", |a, b| a.chars().rev().cmp(b.chars().rev())).unwrap();
    state
}

fn blank(scratch: &TempDir) -> State {
    let state = as_the_application(State::open(Image::blank(scratch.path()).unwrap()).unwrap());
    state.conn.execute_batch("PRAGMA page_size = 512").unwrap();
    state
}

fn create(scratch: &TempDir, script: &str) -> Image {
    let state = blank(scratch);
    state.conn.execute_batch(script).unwrap();
    state.image
}

fn edit(image: &Image, script: &str) -> Image {
    let state = as_the_application(State::open(image.fork()).unwrap());
    state.conn.execute_batch(script).unwrap();
    state.image
}

/// Runs a script behind the back of the index `i`.
fn edit_without_index(image: &Image, script: &str) -> Image {
    let hide = "CREATE TABLE hidden AS SELECT * FROM sqlite_schema WHERE name = 'i';
        PRAGMA writable_schema = ON; DELETE FROM sqlite_schema WHERE name = 'i'";
    let show = "PRAGMA writable_schema = ON; INSERT INTO sqlite_schema SELECT * FROM hidden";
    edit(&edit(&edit(image, hide), script), show)
}

fn replace_bytes(image: &Image, tree: &str, from: &[u8], to: &[u8]) -> Image {
    let (conn, fork) = (State::open(image.clone()).unwrap().conn, image.fork());
    let root = conn.value("SELECT rootpage FROM sqlite_schema WHERE name = ?", &[tree.into()]).unwrap();
    for number in Pages::new(image).unwrap().tree(root.integer().unwrap() as u32).unwrap().iter() {
        let (mut page, offset) = ([0; 512], u64::from(number - 1) * 512);
        image.read(&mut page, offset).unwrap();
        for at in (0..512).filter(|at| page[*at..].starts_with(from)) {
            fork.write(to, offset + at as u64).unwrap();
        }
    }
    assert!(!pages::differing(image, &fork).unwrap().unwrap().is_empty());
    fork
}

fn sqlite_finds_damage(image: &Image) -> bool {
    let Ok(state) = State::open(image.clone()) else { return true };
    let found = as_the_application(state).conn.rows("PRAGMA integrity_check", &[]);
    !found.is_ok_and(|rows| rows == [[Value::from("ok")]])
}

#[track_caller]
fn assert_sound(old: &Image, new: &Image, case: &str) {
    let (verdict, whole) = (in_change(old, new).unwrap(), in_whole(new).unwrap());
    assert!(matches!((&verdict, &whole), (Verdict::Sound, None)), "{case}: {verdict:?} {whole:?}");
}

/// Each has the table `t` with the columns `k`, `v` and `w`, and the index `i`.
const SCHEMAS: [&str; 10] = [
    "CREATE TABLE t (k INTEGER PRIMARY KEY, v, w); CREATE INDEX i ON t (v DESC, k, w)",
    "CREATE TABLE t (k TEXT PRIMARY KEY, v, w REAL); CREATE UNIQUE INDEX i ON t (w, v)",
    "CREATE TABLE t (w, v, k, PRIMARY KEY (k DESC)) WITHOUT ROWID; CREATE INDEX i ON t (v)",
    "CREATE TABLE t (g AS (w + 1), k, s AS (v || '!') STORED, v, w); CREATE INDEX i ON t (s, v, g)",
    "CREATE TABLE t (k, v, w); CREATE INDEX i ON t (v) WHERE w % 2 = 0 OR w IS NULL",
    "CREATE TABLE t (k PRIMARY KEY, v, w) WITHOUT ROWID; CREATE INDEX i ON t (v || '.' DESC) WHERE t.w IN (0, 2, 4, 6)",
    "CREATE TABLE t (k INTEGER PRIMARY KEY, v, w); CREATE INDEX i ON t (lower(v))",
    "CREATE TABLE t (k, v COLLATE NOCASE, w); CREATE INDEX i ON t (v)",
    "CREATE TABLE t (k TEXT COLLATE backwards PRIMARY KEY, v, w) WITHOUT ROWID; CREATE INDEX i ON t (v COLLATE backwards)",
    "CREATE TABLE t (k, v, w); CREATE INDEX i ON t (v, shout(v)) WHERE shout(v) > ''",
];

fn filled(scratch: &TempDir, schema: &str) -> Image {
    create(scratch, &format!("{schema}; INSERT INTO t (k, v, w) SELECT n, printf('user%04d', n), n % 7 FROM {NUMBERS}"))
}

#[test]
fn no_edit_of_a_sound_database_is_called_damage() {
    let edits = [
        "UPDATE t SET v = v || 'É', w = w + 0.5 WHERE k % 37 = 0",
        "UPDATE t SET w = NULL WHERE k % 41 = 0; UPDATE t SET w = -0.0 WHERE k % 43 = 0",
        "UPDATE t SET w = 9007199254740992 + k WHERE k % 11 = 0; UPDATE t SET w = 9007199254741004.0 WHERE k % 13 = 0",
        "UPDATE t SET v = v || hex(zeroblob(700)) || 'a' WHERE k % 50 = 1",
        "UPDATE t SET v = replace(v, '0a', '0b') WHERE k % 50 = 1",
        "DELETE FROM t WHERE k % 100 BETWEEN 20 AND 70",
        "ALTER TABLE t ADD COLUMN d TEXT DEFAULT 'é'; ALTER TABLE t ADD COLUMN e TEXT DEFAULT 1.0; CREATE INDEX j ON t (d, e)",
        "ALTER TABLE t ADD COLUMN f INT DEFAULT '7'; CREATE INDEX l ON t (f, d); UPDATE t SET f = 1 WHERE k % 9 = 0",
        "UPDATE t SET d = x'00', e = 2 WHERE k % 5 = 0; ANALYZE",
        "REINDEX",
        "ALTER TABLE t RENAME COLUMN v TO value; ALTER TABLE t RENAME TO u",
        "DROP INDEX j; ALTER TABLE u DROP COLUMN e",
        "DELETE FROM u",
    ];
    let scratch = tempfile::tempdir().unwrap();
    let settings = ["", "PRAGMA encoding = 'UTF-16be';", "PRAGMA auto_vacuum = FULL; PRAGMA encoding = 'UTF-16le';"];
    for (schema, setting) in SCHEMAS.iter().flat_map(|schema| settings.map(|setting| (schema, setting))) {
        let mut old = filled(&scratch, &format!("{setting} {schema}"));
        for script in edits {
            let new = edit(&old, script);
            assert_sound(&old, &new, &format!("{setting} {schema}; {script}"));
            old = State::open(new).unwrap().detached(&crate::util::progress::unmetered()).unwrap().image;
        }
    }
}

#[test]
fn wrong_missing_and_extra_entries_are_found_and_so_is_their_repair() {
    let scratch = tempfile::tempdir().unwrap();
    for (number, schema) in SCHEMAS.iter().enumerate() {
        let sound = filled(&scratch, schema);
        let mut cases = vec![
            ("a wrong entry", replace_bytes(&sound, "i", b"user0399", b"user039:")),
            ("a wrong row", replace_bytes(&sound, "t", b"user0002", b"user0x02")),
            ("an extra entry", edit_without_index(&sound, "DELETE FROM t WHERE v = 'user0002'")),
        ];
        let insert = "INSERT INTO t (k, v, w) VALUES (999, 'new', 2)";
        // Nothing shows that a new row meets a condition that we cannot trust.
        if ![5, 9].contains(&number) {
            cases.push(("a missing entry", edit_without_index(&sound, insert)));
        }
        for (case, damaged) in cases {
            assert!(sqlite_finds_damage(&damaged), "{schema}: {case}");
            assert!(matches!(in_change(&sound, &damaged).unwrap(), Verdict::Damaged(_)), "{schema}: {case}");
            assert!(in_whole(&damaged).unwrap().is_some(), "{schema}: {case}");
            let verdict = in_change(&damaged, &edit(&damaged, "REINDEX")).unwrap();
            assert!(matches!(&verdict, Verdict::Repaired(name) if name == "i"), "{schema}: {case}: {verdict:?}");
        }
    }
}

#[test]
fn one_wrong_byte_in_any_page_is_judged_as_sqlite_judges_it() {
    let (scratch, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    for schema in &SCHEMAS[..3] {
        let long = "UPDATE t SET v = v || hex(zeroblob(400)) WHERE k % 80 = 0; DELETE FROM t WHERE k % 17 = 0";
        let sound = edit(&filled(&scratch, schema), long);
        let (mut free, mut found) = (PageSet::default(), 0);
        Pages::new(&sound).unwrap().spare(|number| _ = free.insert(number)).unwrap();
        for _ in 0..700 {
            let page = random.u64(1..sound.len() / 512);
            let offset = page * 512 + if random.bool() { random.u64(..32) } else { random.u64(..512) };
            let (damaged, mut byte) = (sound.fork(), [0]);
            sound.read(&mut byte, offset).unwrap();
            damaged.write(&[byte[0] ^ (1 << random.u8(..8))], offset).unwrap();
            if free.contains(page as u32 + 1) {
                continue;
            }
            let verdict = in_change(&sound, &damaged).unwrap();
            let is_found = matches!(verdict, Verdict::Damaged(_));
            let by_sqlite = State::open(damaged.clone()).unwrap().conn.rows("PRAGMA integrity_check", &[]);
            // A value of the wrong type is the application's business, if no index disagrees with it.
            let is_of_a_type = |row: &Vec<Value>| row[0].name().contains(" value in ");
            if !by_sqlite.as_ref().is_ok_and(|rows| rows.iter().all(is_of_a_type)) {
                assert_eq!(is_found, sqlite_finds_damage(&damaged), "{schema} at {offset}: {verdict:?}");
            }
            found += usize::from(is_found);
        }
        assert!(found > 300, "{found}");
    }
}

#[test]
fn pages_that_are_each_in_order_must_be_so_among_themselves() {
    let scratch = tempfile::tempdir().unwrap();
    let sound = filled(&scratch, SCHEMAS[0]);
    let root = State::open(sound.clone()).unwrap().schema().unwrap().named("i").unwrap().root;
    let file = Pages::new(&sound).unwrap();
    let is_wide = |number: &u32| file.page(*number).unwrap().cells > 5;
    let mut interior = file.tree(root).unwrap();
    file.walk(root, |number, span| {
        if span.is_some() {
            interior.remove(number);
        }
        Ok(())
    })
    .unwrap();
    let (mut page, offset) = ([0; 512], u64::from(interior.iter().find(is_wide).unwrap() - 1) * 512);
    sound.read(&mut page, offset).unwrap();
    let cell = |index: usize| usize::from(u16::from_be_bytes([page[12 + 2 * index], page[13 + 2 * index]]));
    let swapped = sound.fork();
    for (from, to) in [(cell(2), cell(4)), (cell(4), cell(2))] {
        swapped.write(&page[from..from + 4], offset + to as u64).unwrap();
    }
    let Verdict::Damaged(damage) = in_change(&sound, &swapped).unwrap() else { panic!("it was not found") };
    assert_eq!(damage.to_string(), "the index i is corrupt: its keys are out of order");
    assert!(matches!(in_change(&swapped, &sound).unwrap(), Verdict::Repaired(_)));
}

#[test]
fn an_application_that_computes_otherwise_has_a_sound_database() {
    let lowers: [fn(&str) -> String; 4] =
        [str::to_lowercase, str::to_uppercase, |text| text.chars().rev().collect(), |text| text.trim().to_lowercase()];
    let scratch = tempfile::tempdir().unwrap();
    for lower in lowers {
        let run = |image: &Image, script: &str| {
            let state = State::open(image.fork()).unwrap();
            let flags = FunctionFlags::SQLITE_DETERMINISTIC | FunctionFlags::SQLITE_INNOCUOUS;
            state
                .conn
                .create_scalar_function("lower", 1, flags, move |call| Ok(lower(&call.get::<String>(0)?)))
                .unwrap();
            // It prints a REAL with fewer digits than we do.
            state
                .conn
                .create_scalar_function("trim", 1, flags, |call| Ok(format!("{:.15}", call.get::<f64>(0)?)))
                .unwrap();
            state.conn.create_collation("NOCASE", |a, b| b.cmp(a)).unwrap();
            state.conn.execute_batch(script).unwrap();
            state.image
        };
        let schema = "CREATE INDEX i ON t (lower(v)); CREATE INDEX j ON t (v COLLATE NOCASE) WHERE lower(v) < 'b';
            CREATE INDEX l ON t (trim(r)); INSERT INTO t VALUES ('a', 0.5), ('bb', 0.1 + 0.2), ('É', 1.0 / 3), (' Ab', 2)";
        let old = run(&create(&scratch, "CREATE TABLE t (v, r REAL)"), schema);
        let new = run(&old, "INSERT INTO t VALUES ('Ünal ', 2.0 / 3), ('A', 7); UPDATE t SET r = r / 7; REINDEX");
        assert_sound(&old, &new, &lower("Ab "));

        // Our SQLite wrote a row, and the application has made its entry again.
        let by_us = edit(&edit(&new, "DROP INDEX i; DROP INDEX j"), "INSERT INTO t VALUES ('c', 0.1 + 0.7)");
        assert_sound(&by_us, &run(&by_us, "REINDEX"), "fewer digits");
        let script = "CREATE INDEX m ON t (length(trim(r))); CREATE INDEX n ON t (v) WHERE length(trim(r)) = 17";
        let by_us = edit(&by_us, script);
        assert_sound(&by_us, &run(&by_us, "REINDEX m; REINDEX n"), "digits that no entry shows");
    }
}

#[test]
fn an_entry_that_we_cannot_compute_may_change_only_with_its_row() {
    let scratch = tempfile::tempdir().unwrap();
    let sound = filled(&scratch, "CREATE TABLE t (k, v, w); CREATE INDEX i ON t (shout(v))");
    let verdict = in_change(&sound, &replace_bytes(&sound, "i", b"USER0400", b"USER0401")).unwrap();
    assert!(matches!(verdict, Verdict::Damaged(Damage::Unexplained { .. })), "{verdict:?}");

    let script = "CREATE TABLE t (r, v); INSERT INTO t VALUES (0.1, 'Émile'); 
        CREATE INDEX i ON t (r * 3); CREATE INDEX j ON t (lower(v))";
    let sound = create(&scratch, script);
    for (index, from, to) in
        [("i", &(0.1f64 * 3.0).to_be_bytes()[..], &0.3f64.to_be_bytes()[..]), ("j", b"mile", b"xxxx")]
    {
        let verdict = in_change(&sound, &replace_bytes(&sound, index, from, to)).unwrap();
        assert!(matches!(verdict, Verdict::Damaged(Damage::Unexplained { .. })), "{verdict:?}");
    }

    let sound = filled(&scratch, SCHEMAS[6]);
    let stale = edit_without_index(&sound, "UPDATE t SET v = 'somebody else' WHERE k = 7");
    assert!(matches!(in_change(&sound, &stale).unwrap(), Verdict::Damaged(Damage::Unexplained { .. })));
}

#[test]
fn pages_that_did_not_change_are_not_read() {
    let scratch = tempfile::tempdir().unwrap();
    for schema in SCHEMAS[..8].iter() {
        // Damage far from the edits would show if the table were read.
        let old = replace_bytes(&filled(&scratch, schema), "t", b"user0212", b"user0x12");
        let script =
            "INSERT INTO t (k, v, w) VALUES (999, 'zoe', 2); ALTER TABLE t ADD COLUMN x; CREATE TABLE u (a UNIQUE)";
        assert!(in_whole(&old).unwrap().is_some(), "{schema}");
        assert!(matches!(in_change(&old, &edit(&old, script)).unwrap(), Verdict::Sound), "{schema}");
    }
}
