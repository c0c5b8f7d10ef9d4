//! Stated rules, `db rules`, and the ways on from a stop.

use crate::merges::diverged;
use crate::support::{Clone, Team, connect, rows};

const POSTS: &str =
    "CREATE TABLE posts (id INTEGER PRIMARY KEY, title); INSERT INTO posts (title) VALUES ('old'), ('older');";
const POST: &str = "INSERT INTO posts (title) VALUES ('WHO');";
const OWN: &[&str] = &["ann|ann", "bob|bob"];

/// One script as each of two people runs it.
macro_rules! both {
    ($($script:tt)+) => {
        [&format!($($script)+).replace("WHO", "ann"), &format!($($script)+).replace("WHO", "bob")]
    };
}

const LINES: &str = "CREATE TABLE lines (doc, line_no INTEGER, who, PRIMARY KEY (doc, line_no)); INSERT INTO lines VALUES ('d', 1, 'old');
    CREATE TABLE remarks (who TEXT PRIMARY KEY, doc, line_no, FOREIGN KEY (doc, line_no) REFERENCES lines);";
const REMARKS: &str = "SELECT r.who, l.who FROM remarks r JOIN lines l USING (doc, line_no) ORDER BY 1";

fn pair_with(settings: &str, schema: &str) -> (Clone, Clone) {
    let team = Team::new();
    let colleague = team.start(schema);
    colleague.set(settings);
    colleague.publish("");
    (colleague, team.join())
}

#[test]
fn column_rules_apply_in_git_in_pull_and_in_undo() {
    let settings = "[merge.t]\ncolumns = { n = 'sum', low = 'min', own = 'local', other = 'remote' }";
    let (colleague, me) = pair_with(
        settings,
        "CREATE TABLE t (id TEXT PRIMARY KEY, n, low, own, other); INSERT INTO t VALUES ('k', 10, 9, '', '')",
    );
    colleague.publish("UPDATE t SET n = n - 1, low = 2, own = 'theirs', other = 'theirs'");
    me.commit("UPDATE t SET n = n - 1, low = 5, own = 'mine', other = 'mine'");
    me.sql("UPDATE t SET n = n - 1");
    me.update();
    assert_eq!(me.rows("SELECT * FROM t"), ["k|7|2|mine|theirs"]);
    me.sql("UPDATE t SET n = n + 100");
    me.db(&["undo"]);
    assert_eq!(me.rows("SELECT n FROM t"), ["108"]);
}

#[test]
fn a_moved_number_is_followed_by_later_commits_and_unpushed_edits() {
    for settings in ["", "[merge.lines]\nsequence = { column = 'line_no', within = ['doc'] }"] {
        let (colleague, me) = pair_with(settings, LINES);
        colleague.publish("INSERT INTO lines VALUES ('d', 2, 'ann'); INSERT INTO remarks VALUES ('ann', 'd', 2)");
        me.commit("INSERT INTO lines VALUES ('d', 2, 'bob')");
        me.commit("INSERT INTO remarks VALUES ('bob', 'd', 2); INSERT INTO lines VALUES ('d', 3, 'later')");
        me.sql("INSERT INTO remarks VALUES ('later', 'd', 3)");
        me.git(&["pull", "-q", "--rebase"]);
        me.db(&["pull"]);
        assert_eq!(me.rows(REMARKS), ["ann|ann", "bob|bob", "later|later"]);
        assert_eq!(me.rows("SELECT who FROM lines ORDER BY line_no"), ["old", "ann", "bob", "later"]);
    }
}

#[test]
fn a_joined_row_is_followed_by_later_commits() {
    let (colleague, me) = pair_with(
        "[merge.cities]\nidentity = ['name']",
        "CREATE TABLE cities (id INTEGER PRIMARY KEY, name); CREATE TABLE people (who, home REFERENCES cities)",
    );
    colleague.publish("INSERT INTO cities VALUES (1, 'Oslo')");
    me.commit("INSERT INTO cities VALUES (1, 'Rome'), (2, 'Oslo')");
    me.commit("INSERT INTO people VALUES ('Rome', 1), ('Oslo', 2)");
    me.git(&["pull", "-q", "--rebase"]);
    me.db(&["pull"]);
    assert_eq!(
        me.rows("SELECT who, name FROM cities LEFT JOIN people ON home = id ORDER BY 2"),
        ["Oslo|Oslo", "Rome|Rome"]
    );
}

#[test]
fn the_lines_that_a_doubt_prints_settle_it_either_way() {
    let [theirs, mine] = both!("{POST} INSERT INTO pins VALUES ('WHO', 3)").map(String::clone);
    for (answer, wanted) in [(3, ["3", "4"]), (5, ["3", "3"])] {
        let (_, me) = diverged(&format!("{POSTS} CREATE TABLE pins (who TEXT PRIMARY KEY, thing_id)"), &theirs, &mine);
        me.try_db(&["pull"]).exits(3);
        let hint = me.db(&["conflicts", "--json"]).json()["stops"][0]["hint"].as_str().unwrap().to_owned();
        let quoted: Vec<&str> = hint.split('`').collect();
        me.set(&format!("{}\n{}", quoted[1], quoted[answer]));
        me.db(&["pull"]);
        assert_eq!(me.rows("SELECT thing_id FROM pins ORDER BY who"), wanted);
    }
}

#[test]
fn rows_that_may_have_reused_one_id_are_asked_about_and_both_kept() {
    let [theirs, mine] = both!("DELETE FROM items; DELETE FROM shops; INSERT INTO shops VALUES (NULL, 'WHO'); INSERT INTO items VALUES (NULL, 1, 'WHO')").map(String::clone);
    let schema = "CREATE TABLE shops (id INTEGER PRIMARY KEY, name); CREATE TABLE items (id INTEGER PRIMARY KEY, shop REFERENCES shops, label);
        INSERT INTO shops VALUES (1, 'first'); INSERT INTO items VALUES (1, 1, 'tea')";
    let (_, me) = diverged(schema, &theirs, &mine);
    me.try_db(&["pull"]).exits(3).says("`immutable = [\"name\"]`");
    me.set("[merge.shops]\nimmutable = ['name']");
    me.db(&["pull"]);
    assert_eq!(me.rows("SELECT name, label FROM items JOIN shops s ON s.id = shop ORDER BY 1"), OWN);
}

#[test]
fn a_side_is_chosen_by_table_row_or_column() {
    let [theirs, mine] = both!("UPDATE t SET a = 'WHO', b = 'WHO'").map(String::clone);
    let (_, me) =
        diverged("CREATE TABLE t (id TEXT PRIMARY KEY, a, b); INSERT INTO t (id) VALUES ('k'), ('l')", &theirs, &mine);
    me.try_db(&["pull", "--keep-local", "t.a"]).exits(3).says("2 conflicts in t");
    me.db(&["pull", "--keep-local", "t.a", "--keep-remote", "t", "--keep-local", "t:l"]);
    assert_eq!(me.rows("SELECT * FROM t"), ["k|bob|ann", "l|bob|bob"]);
}

#[test]
fn a_result_that_breaks_a_constraint_or_a_check_is_drafted_and_mended() {
    let settings = "[merge.pages]\nchecks = [\"SELECT slug FROM pages WHERE slug LIKE '% %'\"]";
    let (colleague, me) = pair_with(
        settings,
        "CREATE TABLE pages (id TEXT PRIMARY KEY, slug UNIQUE); CREATE INDEX i ON pages (slug, id)",
    );
    colleague.publish("INSERT INTO pages VALUES ('ann', 'home')");
    me.commit("INSERT INTO pages VALUES ('bob', 'home')");
    me.try_git(&["pull", "-q", "--no-rebase"]).exits(1).says("db merge --draft");
    me.db(&["conflicts"]).says("UNIQUE constraint failed");
    me.try_db(&["merge", "--draft", "../draft.db"]).exits(3);
    assert_eq!(rows(&connect(&me.root.join("../draft.db")), "SELECT slug FROM pages"), ["home", "home"]);
    for (slug, complaint) in [("home", "UNIQUE constraint failed"), ("b b", "would return the row 'b b'")] {
        me.write("../fix.sql", format!("UPDATE pages SET slug = '{slug}' WHERE id = 'bob'"));
        me.try_db(&["merge", "--mend", "../fix.sql"]).exits(3).says(complaint);
    }
    me.write("../fix.sql", "\u{feff}UPDATE pages\r\nSET slug = id;");
    me.db(&["merge", "--mend", "../fix.sql"]);
    me.db(&["pull"]);
    assert_eq!(me.rows("SELECT * FROM pages ORDER BY 1"), OWN);
    assert_eq!(
        me.rows("SELECT sql FROM sqlite_schema WHERE tbl_name = 'pages'"),
        colleague.rows("SELECT sql FROM sqlite_schema WHERE tbl_name = 'pages'")
    );
}

#[test]
fn rules_are_shown_written_and_checked() {
    let me = Team::new().start(&format!(
        "{POSTS} CREATE TABLE likes (post_id, updated_at); INSERT INTO likes VALUES (1, '2025-01-01')"
    ));
    me.db(&["rules"]).says("references = [{ column = \"post_id\", table = \"posts\" }]    (inferred");
    me.db(&["rules", "--write"]).says("Added 3 rules");
    let shown = me.db(&["rules", "--json"]).json();
    assert_eq!(shown["databases"][0]["stated"].as_array().unwrap().len(), 3);
    assert_eq!(shown["databases"][0]["inferred"], serde_json::json!([]));
    me.sql("ALTER TABLE likes DROP updated_at");
    me.try_db(&["rules"]).exits(1).says("there is no column likes.updated_at");
}

#[test]
fn only_a_clones_own_settings_name_extensions() {
    let [theirs, mine] = both!("{POST}").map(String::clone);
    let (_, me) = diverged(POSTS, &theirs, &mine);
    me.write(".stencila/db.local.toml", "extensions = ['missing.so']");
    me.try_db(&["pull"]).exits(1).says("cannot load the extension");
    me.set("extensions = ['missing.so']");
    me.try_db(&["pull"]).exits(1).says("a tracked file may not choose");
}

#[test]
fn an_undo_that_breaks_a_constraint_is_mended() {
    let (colleague, me) = pair_with(
        "",
        "CREATE TABLE pages (id TEXT PRIMARY KEY, slug UNIQUE); INSERT INTO pages VALUES ('ann', 'home')",
    );
    colleague.publish("DELETE FROM pages");
    me.update();
    me.sql("INSERT INTO pages VALUES ('bob', 'home')");
    me.try_db(&["undo"]).exits(3).says("--mend");
    me.write("../fix.sql", "UPDATE pages SET slug = id");
    me.db(&["undo", "--mend", "../fix.sql"]);
    assert_eq!(me.rows("SELECT * FROM pages ORDER BY 1"), OWN);
}
