//! Reading history and differences, in a terminal and out of it.

use crate::support::terminal::screen_of;
use crate::support::{Clone, DB, IDS, NOTES, Team, add, numbers};

#[test]
fn each_time_that_log_prints_selects_that_push() {
    let me = Team::new().start(NOTES).with("TZ", "XYZ-5:30");
    for id in ["b", "c", "d"] {
        me.sql(&add(id));
        me.db(&["push"]);
    }
    let log = me.db(&["log"]).stdout;
    let times: Vec<&str> =
        log.split("  ").map(str::trim).filter(|field| field.starts_with("20") && field.contains(':')).collect();
    assert_eq!(times.len(), 4, "{log}");
    for (earlier_pushes, time) in times.iter().rev().enumerate() {
        assert_eq!(me.db(&["query", "--csv", "--at", time, IDS]).stdout.lines().count(), 2 + earlier_pushes, "{log}");
    }
    me.try_db(&["query", "--at", "03/04/2026", IDS]).exits(2).says("ambiguous");
}

#[test]
fn log_and_show_take_a_commit_a_push_or_a_range() {
    let me = Team::new().start(NOTES);
    me.switch(&["-b", "feature"]);
    me.sql(&add("b"));
    me.db(&["push", "-m", "Add b\n\nAt length"]);
    me.commit_as("Add c", &add("c"));
    me.switch(&["main"]);
    me.sql(&add("d"));
    me.db(&["push", "-m", "Add d"]);

    let log = |args: &[&str]| me.db(&[&["log", "--oneline"], args].concat()).stdout;
    let messages = |args: &[&str]| log(args).lines().map(|line| line[13..].to_owned()).collect::<Vec<_>>();
    assert_eq!(messages(&[]), ["Add d", "work"]);
    assert_eq!(messages(&["HEAD"]), ["work"]);
    assert_eq!(messages(&["main..feature"]), ["Add c", "Add b"]);
    let b = log(&["feature"]).lines().nth(1).unwrap()[..8].to_owned();
    assert_eq!(messages(&[&b]), ["Add b", "work"]);
    me.try_db(&["log", "nowhere"]).exits(1).says("unknown revision");

    me.db(&["show"]).says("not committed").says("'d'").says("1 inserted");
    assert!(!me.db(&["show", &b]).says("At length").says("'b'").said().contains("'c'"));
    me.db(&["show", "feature", "--stat"]).says("Add b").says("Add c").says("2 inserted");
    me.db(&["show", "main"]).says("CREATE TABLE notes");
    assert!(me.db(&["show", &b, "--sql"]).stdout.contains("INSERT INTO"));
    let shown = me.db(&["show", "feature", "--json"]).json();
    assert!(shown["pushes"][0]["message"] == "Add c" && shown["rows"][1]["new"]["id"] == "c");
}

#[test]
fn a_diff_leaves_out_unchanged_columns_and_fits_the_terminal() {
    let columns: Vec<String> = (0..30).map(|number| format!("column_{number} DEFAULT 'some text'")).collect();
    let me = Team::new().start(&format!(
        "CREATE TABLE wide (id INTEGER PRIMARY KEY, {}); INSERT INTO wide (id) VALUES (1)",
        columns.join(", ")
    ));
    me.sql("UPDATE wide SET column_7 = 'new'");
    assert_eq!(me.db(&["diff"]).stdout, "wide\n   id  column_7\n~  1   'some text' → 'new'\n1 updated\n");

    me.sql(
        "UPDATE wide SET column_8 = hex(zeroblob(100)); INSERT INTO wide (id, column_0) VALUES (2, hex(zeroblob(100)))",
    );
    let narrow = me.with("COLUMNS", "70").db(&["diff"]).says("~ id: 1  column_7: 'some text' → 'new'").says("+ id: 2");
    assert!(narrow.stdout.lines().all(|line| line.chars().count() <= 70), "{}", narrow.stdout);
    assert_eq!(narrow.stdout.matches("column_").count(), 32);
}

#[test]
fn markdown_keeps_a_url_whole() {
    let me = Team::new().start(NOTES);
    let url = "https://example.com/a_long/path_to/a_page?with=query&and=more#fragment";
    me.sql(&format!("UPDATE notes SET body = 'See {url}'; INSERT INTO notes VALUES ('b', '{url}')"));
    assert_eq!(me.db(&["diff", "--markdown"]).stdout.matches(&format!("`{url}`")).count(), 2);
}

#[test]
fn long_output_goes_to_gits_pager_with_nothing_locked() {
    let me = Team::new().start(NOTES).with("NO_COLOR", "1");
    me.sql(&format!("INSERT INTO notes SELECT n, 'row' FROM {}", numbers(100)));
    me.git(&["config", "core.pager", "sed s/^/paged:/"]);
    let screen = |me: &Clone, args: &[&str]| screen_of(me.command(DB, args));
    assert!(screen(&me, &["diff"]).contains("paged:100 inserted"));
    assert!(!screen(&me, &["diff", "--stat"]).contains("paged:"));
    assert!(!me.db(&["diff"]).stdout.contains("paged:"));
    for plain in [screen(&me, &["diff", "--no-pager"]), screen(&me.with("DB_PAGER", "no-such-pager"), &["diff"])] {
        assert!(plain.ends_with("\n100 inserted\n"), "{plain}");
    }
    // This pager reads nothing, and needs the workspace's lock.
    assert!(screen(&me.with("DB_PAGER", &format!("'{DB}' push")), &["diff"]).contains("Pushed changeset"));
}

#[test]
fn csv_keeps_its_bytes_and_warns_of_formulas() {
    let me = Team::new().start(
        "CREATE TABLE t (v); INSERT INTO t VALUES ('=1+1'), (' @A1, x'), ('a;=B2'), ('-5'), (-7), ('-'), ('a=b')",
    );
    let plain = me.db(&["query", "--csv", "SELECT v FROM t"]).says("would run 3 cells");
    assert_eq!(plain.stdout, "v\n=1+1\n\" @A1, x\"\na;=B2\n-5\n-7\n-\na=b\n");
    let defused = me.db(&["query", "--csv", "--defuse", "SELECT v AS '+v' FROM t"]);
    assert_eq!(defused.said(), "'+v\n'=1+1\n\"' @A1, x\"\na;'=B2\n-5\n-7\n-\na=b\n");
}
