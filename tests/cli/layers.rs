//! Format 2: layers, compressed changesets, and histories that have both formats.

use std::fs;

use serde_json::json;

use crate::input::store;
use crate::support::{Clone, IDS, NOTES, Team, add, files_under, numbers};

/// Its snapshot takes about 1.2 MB.
fn large() -> String {
    format!(
        "{NOTES} CREATE TABLE t (id INTEGER PRIMARY KEY, v); INSERT INTO t SELECT n, randomblob(300) FROM {};",
        numbers(4000)
    )
}

fn upgraded(team: &Team) -> (Clone, Clone) {
    let (author, reader) = team.pair(&large());
    author.db(&["upgrade"]).says("now uses format 2");
    author.publish("").says("Nothing to push");
    reader.update();
    (author, reader)
}

fn stored(team: &Team) -> u64 {
    team.blobs().iter().map(|blob| blob.metadata().unwrap().len()).sum()
}

#[test]
fn format_1_stays_the_default_and_says_what_format_2_would_save() {
    let me = Team::new().start(&large());
    me.commit("ALTER TABLE t ADD note").says("a whole copy").says("Format 2 would have sent");
    assert_eq!(me.manifest()["format"], "stencila-db-sync-v1");
}

#[test]
fn any_small_change_costs_little() {
    let team = Team::new();
    let (mut author, mut reader) = upgraded(&team);
    author.publish("CREATE TABLE big (v); INSERT INTO big VALUES (randomblob(1500000)), (randomblob(5000000))");
    reader.update();
    for edit in [
        "ALTER TABLE t ADD note",
        "UPDATE big SET v = CAST('edit' || substr(v, 5) AS BLOB) WHERE rowid = 1",
        "UPDATE big SET v = CAST('edit' || substr(v, 5) AS BLOB) WHERE rowid = 2",
        "INSERT INTO notes VALUES (NULL, 'no changeset has a NULL key')",
        "PRAGMA user_version = 7",
    ] {
        let before = stored(&team);
        author.publish(edit);
        assert!(stored(&team) - before < 5000, "{edit}: {}", stored(&team) - before);
        reader.update();
        reader.assert_same(&author);
        (author, reader) = (reader, author);
    }
    team.job().assert_same(&author);
}

#[test]
fn a_clone_that_crosses_a_schema_change_needs_only_the_layer() {
    let team = Team::new();
    let (author, reader) = upgraded(&team);
    reader.publish(&add("b"));
    author.update();
    let earlier = team.blobs();
    author.publish("ALTER TABLE t ADD note").says("only the pages that changed");
    for blob in earlier.iter().chain(&files_under(&reader.root.join(".stencila/cache/db/snapshots"))) {
        fs::remove_file(blob).unwrap();
    }
    reader.update();
    reader.assert_same(&author);
    reader.db(&["log", "-n", "1"]).says("layer");
}

#[test]
fn a_layer_rests_on_the_stored_snapshot_and_not_on_the_deleted_rows_that_the_file_still_had() {
    let team = Team::new();
    let (author, _) = upgraded(&team);
    author.sql("CREATE TABLE seed (v); INSERT INTO seed VALUES (randomblob(3000))");
    let fill = format!("INSERT INTO t SELECT 5000 + n, v FROM seed, {}", numbers(40));
    author.sql(&format!("PRAGMA secure_delete = OFF; {fill}; DELETE FROM t WHERE id > 5000"));
    author.db(&["snapshot"]).says("a whole copy");
    let states = author.root.join(".stencila/cache/db/states");
    assert!(states.join("main/head.pieces").exists());

    // The same rows return to the pages that the snapshot has as zeros.
    author.publish(&format!("{fill}; ALTER TABLE notes ADD more")).says("only the pages that changed");
    let copies = files_under(&states).into_iter().filter(|file| file.extension().is_some_and(|end| end == "sqlite3"));
    assert_eq!(copies.count(), 1, "the snapshot was unpacked");
    team.job().assert_same(&author);
}

#[test]
fn a_restore_reads_few_layers_and_few_bytes() {
    let team = Team::new();
    let (author, reader) = upgraded(&team);
    let mut depths = Vec::new();
    for round in 0..24 {
        let rows = if round < 20 { 5 } else { 900 };
        author.commit(&format!(
            "PRAGMA user_version = {}; UPDATE t SET v = randomblob(300) WHERE id <= {rows}",
            round + 1
        ));
        let snapshot = &author.manifest()["base_snapshot"];
        let parts = snapshot["on"].as_array().into_iter().flatten().chain([snapshot]);
        assert!(parts.map(|part| part["size"].as_u64().unwrap()).sum::<u64>() < 1_900_000);
        depths.push(author.layers());
    }
    assert_eq!(depths[..16], Vec::from_iter(1..=16));
    assert!(depths[16] < 4 && depths[20..].contains(&0), "{depths:?}");
    author.publish("");
    reader.update();
    reader.assert_same(&author);
}

#[test]
fn upkeep_knows_what_a_layer_rests_on() {
    let team = Team::new();
    let (author, _) = upgraded(&team);
    for column in ["b", "c"] {
        author.publish(&add(column));
        author.publish(&format!("ALTER TABLE t ADD {column}"));
    }
    author.db(&["gc", "--grace", "0s", "--keep-since", "2200-01-01"]);
    assert_eq!(team.blobs().len(), 3);
    author.db(&["clean"]);
    let largest = team.blobs().into_iter().max_by_key(|blob| blob.metadata().unwrap().len()).unwrap();
    fs::remove_file(largest).unwrap();
    author.try_db(&["fsck"]).exits(1).says("missing");
    author.db(&["fsck", "--repair"]);
    author.db(&["remote", "set", team.root.join("other").to_str().unwrap()]);
    author.publish("");
    fs::remove_dir_all(&team.store).unwrap();
    team.job().assert_same(&author);
}

#[test]
fn a_layer_whose_snapshot_is_lost_becomes_a_whole_one() {
    let team = Team::new();
    let (author, _) = upgraded(&team);
    for dir in [team.store.clone(), author.root.join(".stencila/cache/db/snapshots")] {
        fs::remove_dir_all(dir).unwrap();
    }
    author.publish("ALTER TABLE t ADD note").says("a whole copy");
    team.job().assert_same(&author);
}

#[test]
fn the_two_formats_mix_in_merges_and_history() {
    for way in ["--no-rebase", "--rebase"] {
        let (colleague, me) = Team::new().pair(&large());
        colleague.db(&["upgrade"]);
        colleague.publish(&format!("ALTER TABLE notes ADD theirs; {}", add("b")));
        colleague.publish("UPDATE notes SET body = 'two' WHERE id = 'a'");
        me.commit(&format!("ALTER TABLE notes ADD mine; {}", add("c")));
        me.git(&["tag", "before"]);
        me.git(&["pull", "-q", way]);
        me.db(&["pull"]);
        assert_eq!((&me.manifest()["format"], me.layers()), (&json!("db-sync-v2"), 2));
        assert_eq!(
            me.rows("SELECT id, body, mine, theirs FROM notes ORDER BY 1"),
            ["a|two|NULL|NULL", "b|NULL|NULL|NULL", "c|NULL|NULL|NULL"]
        );
        me.db(&["diff", "before", "HEAD"]).says("'two'");
        me.db(&["blame", "notes", "a"]).says("'two'");
        me.db(&["restore", "before"]);
        assert_eq!(me.rows(IDS), ["a", "c"]);
        me.db(&["undo"]);
        me.db(&["verify"]);
        me.db(&["undo"]);
        assert_eq!(me.rows(IDS), ["a", "c"]);
    }
}

#[test]
fn going_back_to_format_1_pushes_a_whole_snapshot() {
    let team = Team::new();
    let (author, reader) = upgraded(&team);
    author.publish("ALTER TABLE t ADD note");
    author.write(".stencila/db.toml", author.read(".stencila/db.toml").replace("format = 2", "format = 1"));
    author.publish("").says("a whole copy, because db.toml has gone back to format 1");
    assert_eq!((&author.manifest()["format"], author.layers()), (&json!("stencila-db-sync-v1"), 0));
    reader.update();
    reader.assert_same(&author);
}

#[test]
fn a_malformed_layer_is_named_and_changes_nothing() {
    let team = Team::new();
    let (author, me) = upgraded(&team);
    author.publish("CREATE TABLE more (x)");
    let good = author.manifest();
    let layer = fs::read(team.store.join("snapshots").join(good["base_snapshot"]["hash"].as_str().unwrap())).unwrap();
    let with = |at: usize, bytes: &[u8]| [&layer[..at], bytes, &layer[at + bytes.len()..]].concat();
    let job = team.checkout(&[]);
    for (blob, complaint) in [
        (layer[..layer.len() - 1].to_vec(), "cut short"),
        ([&layer[..], b"!"].concat(), "more after its last page"),
        (with(0, b"DB"), "does not start like one"),
        (with(8, &[0; 32]), "rests on another snapshot"),
        (with(40, &512u32.to_le_bytes()), "another size"),
        (with(44, &u32::MAX.to_le_bytes()), "past the limit"),
        (with(44, &100_000u32.to_le_bytes()), "leaves out a page"),
        (with(52, &0u32.to_le_bytes()), "out of order"),
        (with(layer.len() - 4, &[0; 4]), "zstd says"),
    ] {
        let (mut manifest, entry) = (good.clone(), store(&team, "snapshots", &blob));
        for field in ["hash", "size"] {
            manifest["base_snapshot"][field] = entry[field].clone();
        }
        for clone in [&me, &job] {
            clone.write(".stencila/db.json", manifest.to_string());
            clone.try_db(&["pull"]).exits(1).says(complaint);
        }
        assert!(!job.file.exists() && me.rows("SELECT name FROM sqlite_schema WHERE name = 'more'").is_empty());
    }
}

#[test]
fn a_compressed_changeset_is_bounded() {
    let team = Team::new();
    let (_, me) = upgraded(&team);
    me.write(".stencila/db.local.toml", "max_database_size = '4 MiB'");
    let (good, bomb) = (me.manifest(), zstd::bulk::compress(&vec![0; 5 << 20], 3).unwrap());
    let mut compressor = zstd::bulk::Compressor::new(3).unwrap();
    compressor.include_contentsize(false).unwrap();
    let unstated = compressor.compress(&[0; 9]).unwrap();
    for (blob, complaint) in [(bomb, "past the limit"), (unstated, "does not state its size")] {
        let mut manifest = good.clone();
        manifest["changesets"] = json!([store(&team, "changesets", &blob)]);
        me.write(".stencila/db.json", manifest.to_string());
        me.try_db(&["pull"]).exits(1).says(complaint);
    }
}
