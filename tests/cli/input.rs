//! Bad input, and files that other people wrote.

use std::fs;
use std::os::unix::fs::symlink;

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::support::{Clone, IDS, NOTES, Team, add, files_under};

const MANIFEST: &str = ".stencila/db.json";

#[test]
fn what_is_missing_is_named() {
    let team = Team::new();
    team.at(&team.root).try_db(&["init"]).exits(1).says("not in a git repository");
    let me = team.checkout(&[]);
    me.try_db(&["push"]).exits(1).says("there is no workspace");
    me.try_db(&["init", "--remote", "ftp://host/x"]).exits(1).says("not supported");
    assert!(!me.try_db(&["init", "--remote", "https://me:hunter2@localhost/x"]).exits(1).said().contains("hunter2"));
    me.try_db(&["init", "--path", "../outside.db"]).exits(1).says("outside the work tree");
    assert!(!me.root.join(".stencila").exists());
    me.db(&["init"]);
    me.try_db(&["pull"]).exits(1).says("there is no manifest");
    me.try_db(&["push"]).exits(1).says("there is no database");
    fs::write(&me.file, [7; 4096]).unwrap();
    me.try_db(&["push"]).exits(1).says("not a SQLite database, or is encrypted");
    fs::remove_file(&me.file).unwrap();
    me.sql("CREATE TABLE _sync (mine)");
    me.try_db(&["push"]).exits(1).says("reserves that name");
}

#[test]
fn a_bad_manifest_or_setting_has_its_own_error_and_changes_nothing() {
    let me = Team::new().start(NOTES);
    me.commit(&add("b"));
    let (good, settings) = (me.read(MANIFEST), me.read(".stencila/db.toml"));
    let hash = me.manifest()["changesets"][0]["hash"].as_str().unwrap().to_owned();
    let cases = [
        (MANIFEST, good[..100].to_owned(), "is not a valid manifest"),
        (MANIFEST, good.replace("-v1", "-v2"), "stencila-db-sync-v2"),
        (MANIFEST, good.replace("zstd", "lz4"), "unknown compression"),
        (MANIFEST, format!("<<<<<<< HEAD\n{good}=======\n{good}>>>>>>> other\n"), "db merge"),
        (MANIFEST, good.replace(&hash, "../../../db.toml"), "not 64 hexadecimal digits"),
        (MANIFEST, good.replace(&hash, &"0".repeat(64)), "`chain` digest"),
        (".stencila/db.toml", format!("{settings}remoet = 'x'"), "unknown setting `remoet`"),
        (".stencila/db.toml", format!("{settings}max_changesets_size = 'lots'"), "line 3"),
        (".stencila/db.toml", format!("{settings}endpoint = 'http://localhost'"), "a tracked file may not choose"),
        (".stencila/db.toml", format!("{settings}path = '../x.db'"), "outside the work tree"),
        (".stencila/db.toml", format!("{settings}path = '.GIT/hooks/x'"), "inside .git"),
        (".stencila/db.toml", format!("{settings}path = 'link/x.db'"), "outside the work tree"),
        (".stencila/db.toml", format!("{settings}path = '.stencila/db.local.toml'"), "uses itself"),
        (".stencila/db.toml", format!("{settings}track = ['../*']"), "not a path under"),
    ];
    symlink("..", me.root.join("link")).unwrap();
    let before = fs::read(&me.file).unwrap();
    for (file, text, words) in cases {
        me.write(file, &text);
        for command in ["push", "pull", "reset"] {
            assert_ne!(me.try_db(&[command]).says(words).says("hint:").code, Some(0));
        }
        assert_eq!(me.read(file), text);
        me.git(&["checkout", "-q", "."]);
    }
    assert_eq!(fs::read(&me.file).unwrap(), before);
}

#[test]
fn a_commit_cannot_plant_local_settings_or_links() {
    let me = Team::new().start(NOTES);
    me.write(".stencila/db.local.toml", "token_host = 'localhost'");
    me.git(&["add", "-f", ".stencila/db.local.toml"]);
    me.try_db(&["pull"]).exits(1).says("is tracked by git");
    me.git(&["rm", "-qf", ".stencila/db.local.toml"]);
    me.git(&["add", "-f", ".stencila/cache"]);
    me.try_db(&["push"]).exits(1).says("is tracked by git");
    me.git(&["reset", "-q"]);
    for (link, target) in [("cache/db/states/main", "../../.."), ("cache", "..")] {
        fs::remove_dir_all(me.root.join(".stencila").join(link)).unwrap();
        symlink(target, me.root.join(".stencila").join(link)).unwrap();
        me.try_db(&["clean"]).exits(1).says("is a symbolic link");
    }
}

#[test]
fn local_settings_are_not_used_while_git_cannot_read_its_index() {
    let me = Team::new().start(NOTES);
    me.write(".git/index", "This is no index, and is long enough to be taken for one.");
    me.db(&["pull"]);
    me.write(".stencila/db.local.toml", "token_host = 'localhost'");
    me.try_db(&["pull"]).exits(1).says("`git ls-files` failed");
}

#[test]
fn planted_settings_are_found_in_a_workspace_that_only_looks_like_the_top_of_its_repository() {
    let team = Team::new();
    let top = team.checkout(&[]);
    fs::create_dir_all(top.root.join("app/.git")).unwrap();
    let app = team.at(&top.root.join("app"));
    app.write(".stencila/db.local.toml", "token_host = 'localhost'");
    top.git(&["add", "-f", "app/.stencila/db.local.toml"]);
    app.try_db(&["status"]).exits(1).says("is tracked by git");
}

#[test]
fn manifest_and_settings_read_the_same_as_editors_save_them() {
    let team = Team::new();
    let author = team.start(NOTES);
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{text}").encode_utf16().flat_map(unit).collect::<Vec<u8>>()
    };
    type Encode<'a> = &'a dyn Fn(&str) -> Vec<u8>;
    let encodings: [Encode; 3] =
        [&|text| format!("\u{feff}{text}").into_bytes(), &|text| utf16(text, u16::to_le_bytes), &|text| {
            utf16(text, u16::to_be_bytes)
        }];
    for encode in encodings {
        let me = team.checkout(&[]);
        [MANIFEST, ".stencila/db.toml"]
            .iter()
            .for_each(|file| me.write(file, encode(&me.read(file).replace('\n', "\r\n"))));
        me.db(&["init"]);
        me.db(&["pull"]);
        me.assert_same(&author);
        me.sql(&add("b"));
        me.db(&["push"]).says("Pushed changeset");
    }
}

/// Stores a blob, and returns the entry that names it.
pub fn store(team: &Team, folder: &str, bytes: &[u8]) -> serde_json::Value {
    let hash: String = Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect();
    team.at(&team.store).write(&format!("{folder}/{hash}"), bytes);
    json!({ "hash": hash, "size": bytes.len(), "schema_version": {}, "created_at": "2026-03-02T08:30:00.5+01:00" })
}

fn with_manifest(team: &Team, edit: impl FnOnce(&mut serde_json::Value)) -> Clone {
    let job = team.checkout(&[]);
    let mut manifest = job.manifest();
    edit(&mut manifest);
    job.write(MANIFEST, manifest.to_string());
    job
}

#[test]
fn a_malformed_changeset_is_an_error() {
    let team = Team::new();
    team.start(NOTES);
    let cases: [(&[u8], &str); 6] = [
        (b"rubbish", "malformed"),
        (b"T\x02\x01\x00notes\0\x12\0\x03\x01b\x03\x83\xff\xff\xff\x7f", "longer than SQLite allows"),
        (b"T\x02\x01\x00notes\0\x12\0\x03\x01b", "ends early"),
        (b"T\x01\x01nowhere\0\x12\0\x03\x01b", "table nowhere that does not exist"),
        (b"T\x01\x01notes\0\x12\0\x03\x01b", "other columns"),
        (b"T\x02\x01\x00notes\0\x12\0\x03\x01a\x05", "breaks a constraint"),
    ];
    for (bytes, words) in cases {
        let job = with_manifest(&team, |manifest| manifest["changesets"] = json!([store(&team, "changesets", bytes)]));
        job.try_db(&["pull"]).exits(1).says("cannot be used").says(words);
        assert!(!job.file.exists());
    }
}

#[test]
fn a_snapshot_unpacks_no_further_than_it_declares() {
    let team = Team::new();
    let database = fs::read(team.start(NOTES).file).unwrap();
    let mut huge = database.clone();
    huge[28..32].copy_from_slice(&[0xff; 4]);
    let pack = |bytes: &[u8]| zstd::encode_all(bytes, 1).unwrap();
    let cases = [
        (b"rubbish".repeat(30), "not a zstd stream"),
        (pack(&[0; 4096]), "does not hold a SQLite database"),
        (pack(&database[..5000]), "cut short"),
        (pack(&[&database[..100], &vec![9; database.len() - 100][..]].concat()), "cannot be used"),
        (pack(&[&database[..16], &[0, 0], &database[18..]].concat()), "does not hold a SQLite database"),
        (pack(&[&database[..4096], &vec![9; database.len() - 4096][..]].concat()), "a page is malformed"),
        (pack(&huge), "past the limit of 256.0 GiB"),
        ([pack(&database), pack(&[0; 1 << 20]).repeat(10_000)].concat(), "more than its database's header declares"),
    ];
    for (bytes, words) in cases {
        let job = with_manifest(&team, |manifest| manifest["base_snapshot"] = store(&team, "snapshots", &bytes));
        job.try_db(&["pull"]).exits(1).says(words);
        assert!(
            files_under(&job.root.join(".stencila"))
                .iter()
                .all(|file| file.metadata().unwrap().len() < 1 << 20 && *file != job.file)
        );
    }
}

#[test]
fn a_schema_cannot_make_us_run_anything() {
    let team = Team::new();
    let (author, me) = team.pair(NOTES);
    me.commit(&add("c"));
    author.publish(&format!(
        "{} CREATE TRIGGER t BEFORE INSERT ON notes BEGIN SELECT load_extension('x'); DELETE FROM notes; END",
        add("b")
    ));
    me.update();
    assert_eq!(me.rows(IDS), ["a", "b", "c"]);
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let me = Team::new().start("CREATE TABLE \"t\x1b[2J\" (k TEXT PRIMARY KEY)");
    me.commit_as("m\x1b]0;title\x07\u{9b}\u{202e}", "INSERT INTO \"t\x1b[2J\" VALUES (char(27) || 'c')");
    me.sql("UPDATE \"t\x1b[2J\" SET k = char(155, 13)");
    for args in [
        &["log"][..],
        &["log", "--json"],
        &["status"],
        &["diff"],
        &["diff", "--json"],
        &["verify"],
        &["query", "SELECT * FROM \"t\x1b[2J\""],
        &["restore", "\x1b"],
    ] {
        let said = me.try_db(args).said();
        assert!(
            said.contains("\\u") && !said.contains(|c: char| c.is_control() && c != '\n' || c == '\u{202e}'),
            "{args:?}: {said:?}"
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn running_out_of_memory_is_an_error() {
    let me = Team::new()
        .start("CREATE TABLE t (id INTEGER PRIMARY KEY, v, w); INSERT INTO t VALUES (1, zeroblob(40000000), 0)");
    me.sql("UPDATE t SET w = 1");
    for kilobytes in [30_000, 70_000, 110_000] {
        let limited = format!("ulimit -c 0; ulimit -d {kilobytes}; exec \"$0\" diff");
        me.run("sh", &["-c", &limited, crate::support::DB]).exits(1).says("Raise the limit on memory");
    }
    me.db(&["push"]).says("t ~1");
}

#[test]
fn errors_in_settings_speak_no_rust() {
    let me = Team::new().start(NOTES);
    let settings = me.read(".stencila/db.toml");
    for (line, said) in [
        ("max_changesets = 0", "a whole number above 0"),
        ("max_changesets = 'many'", "a whole number above 0, not text"),
        ("track = 'hunter2'", "must be a list"),
        ("path = 7", "text in quotes"),
        ("migrations = ['a']", "a table of names and values, not a list"),
        ("lock_timeout = 1.5", "text in quotes"),
        ("local_table = []", "did you mean `local_tables`?"),
        ("colour = true", "unknown setting `colour`"),
        ("merge = 3", "a table of names and values"),
        ("[merge]\nnotes = 3", "line"),
        ("[merge.notes]\nreferences = 3", "line"),
        ("[merge.notes]\nreferences = { id = 3 }", "line"),
        ("[merge.notes]\nidentity = 3", "line"),
    ] {
        me.write(".stencila/db.toml", format!("{settings}{line}\n"));
        let refusal = me.try_db(&["status"]).exits(1).says(said).said();
        for word in ["usize", "struct", " enum", "variant", "invalid type", "a sequence", "a map", "field", "hunter2"] {
            assert!(!refusal.contains(word), "{refusal}");
        }
    }
}
