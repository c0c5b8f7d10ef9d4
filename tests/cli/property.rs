//! Random databases and edits, judged by an oracle that shares no code with the product.

use std::fs;

use crate::support::random::{Generator, seeds_and_formats};
use crate::support::{Team, connect, oracle};

#[test]
fn any_edits_reach_every_clone_exactly() {
    for (seed, format) in seeds_and_formats(6) {
        let (mut random, schema) = Generator::new(seed);
        let team = Team::in_format(format);
        let (first, second) = team.pair(&schema);
        first.set("max_changesets = 3");
        first.publish("");
        second.update();
        for _ in 0..6 {
            let (author, reader) = if random.rng.bool() { (&first, &second) } else { (&second, &first) };
            // An open connection leaves its commits in the WAL.
            let application = author.connect();
            random.edit(&application, 25);
            author.publish("");
            if random.rng.u8(..5) == 0 {
                let _ = fs::remove_dir_all(reader.root.join(".stencila/cache"));
            }
            reader.update();
            reader.assert_same(author);
            reader.db(&["push"]).says("Nothing to push");
        }
        team.job().assert_same(&first);
        assert_eq!(second.rows("SELECT * FROM pragma_quick_check WHERE quick_check LIKE '%page%'"), [""; 0]);
    }
}

/// `status` goes by pages, and `verify` reads every row.
#[test]
fn the_page_differ_finds_what_the_whole_table_one_does() {
    for (seed, format) in seeds_and_formats(7) {
        let (mut random, schema) = Generator::new(seed + 1000);
        let me = Team::in_format(format).start(&schema);
        let application = me.connect();
        for round in 0..8 {
            random.edit(&application, [60, 1, 1, 3, 10, 1, 2, 30][round]);
            let slow = me.try_db(&["verify", "--json"]).json()["databases"][0]["differences"].take();
            let fast = me.db(&["status", "--json"]).json()["databases"][0]["unpushed"].take();
            // Status shows a virtual table's rows, where verify shows those of its shadow tables.
            let virtual_tables = me.rows("SELECT name FROM sqlite_schema WHERE sql LIKE 'CREATE VIRTUAL%'");
            let ordinary = |summary: &serde_json::Value| {
                let mut tables = summary["tables"].as_object().unwrap().clone();
                tables
                    .retain(|name, _| !virtual_tables.iter().any(|owner| name.split(['_', ' ']).next() == Some(owner)));
                (tables, summary["schema"].clone(), summary["counters"].clone())
            };
            assert_eq!(ordinary(&fast), ordinary(&slow), "round {round}");
            me.db(&["push"]);
        }
        me.db(&["verify"]);
    }
}

#[test]
fn dumps_and_patches_reproduce_any_state() {
    for (seed, format) in seeds_and_formats(6) {
        let (mut random, schema) = Generator::new(seed + 2000);
        let team = Team::in_format(format);
        let me = team.start(&schema);
        random.edit(&me.connect(), 60);
        me.commit("");
        let copy = team.root.join("copy.db");
        connect(&copy).execute_batch(&me.db(&["export", "--format", "sql", "--output", "-"]).stdout).unwrap();
        oracle::assert_same(&copy, &me.file);
        for _ in 0..3 {
            random.edit(&me.connect(), 30);
            connect(&copy).execute_batch(&me.db(&["diff", "--sql"]).stdout).unwrap();
            oracle::assert_same(&copy, &me.file);
            me.commit("");
        }
    }
}

#[test]
fn undo_takes_back_a_reset_of_any_edits() {
    for (seed, format) in seeds_and_formats(6) {
        let (mut random, schema) = Generator::new(seed + 3000);
        let me = Team::in_format(format).start(&schema);
        random.edit(&me.connect(), 40);
        me.commit("");
        let pushed = oracle::contents(&me.file);
        random.edit(&me.connect(), 40);
        let edited = oracle::contents(&me.file);
        me.db(&["reset"]);
        assert!(oracle::contents(&me.file) == pushed);
        me.db(&["undo"]);
        assert!(oracle::contents(&me.file) == edited);
    }
}
