//! A full-text index keeps deleted words, until the statement that the docs give clears them.

use crate::privacy::is_in_the_remote;
use crate::support::Team;

/// No other word starts like it, so the index has it whole.
const WORD: &str = "quince";
const WARNING: &str = "may hold words of deleted rows";

fn edits() -> String {
    format!("INSERT INTO docs VALUES ('kept'), ('{WORD}'); DELETE FROM docs WHERE rowid = 2;")
}

#[test]
fn a_whole_push_warns_of_them_and_gives_the_statement_that_clears_them() {
    for kind in ["fts3(body)", "fts4(body, prefix=\"2\")", "fts5(body)", "fts5(body, detail = none)"] {
        let team = Team::new();
        let me = team.checkout(&[]);
        me.db(&["init", "--remote", team.store.to_str().unwrap()]);
        let said = me.commit(&format!("CREATE VIRTUAL TABLE docs USING {kind}; {}", edits())).says(WARNING).said();
        assert!(is_in_the_remote(&team, WORD), "{kind}");

        me.sql(said.split('`').find(|quoted| quoted.starts_with("INSERT")).unwrap());
        assert!(!me.db(&["snapshot", "--force"]).said().contains(WARNING), "{kind}");
        me.commit("");
        me.db(&["gc", "--keep-since", "now", "--grace", "0s"]);
        assert!(!is_in_the_remote(&team, WORD), "{kind}");
        assert_eq!(me.rows("SELECT rowid FROM docs WHERE docs MATCH 'kept'"), ["1"]);
    }
}

#[test]
fn secure_delete_keeps_them_out_of_every_push() {
    let team = Team::new();
    let me = team
        .start("CREATE VIRTUAL TABLE docs USING fts5(body); INSERT INTO docs (docs, rank) VALUES ('secure-delete', 1)");
    me.publish(&edits());
    assert!(!me.db(&["snapshot", "--force"]).said().contains(WARNING));
    assert!(!is_in_the_remote(&team, WORD));
}
