//! Reading history and differences, in a terminal and out of it.

use crate::support::{IDS, NOTES, Team, add};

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
