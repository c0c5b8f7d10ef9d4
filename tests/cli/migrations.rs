//! `db migrate`, and the migrations that other commands run.

use crate::support::{Clone, IDS, NOTES, Team, add, oracle};

fn migration(me: &Clone, name: &str, sql: &str) {
    me.write(&format!(".stencila/migrations/app/{name}.sql"), sql);
}

#[test]
fn they_run_in_numeric_order_and_stop_at_the_first_failure() {
    let team = Team::new();
    let me = team.start(NOTES);
    migration(
        &me,
        "2_stars",
        "BEGIN;\nALTER TABLE notes ADD stars;\nCREATE TRIGGER t AFTER INSERT ON notes BEGIN\n  UPDATE notes SET stars = 1;\nEND;\nCOMMIT;",
    );
    migration(&me, "10_fill", "\u{feff}INSERT INTO notes (id) VALUES ('b');\r\nUPDATE notes SET stars = stars + 4");
    migration(&me, "11_broken", "UPDATE notes SET stars = 0;\n-- next\nUPDATE nowhere SET x = 1;");
    migration(&me, "12_after", "DELETE FROM notes");
    me.db(&["status"]).says("Pending migrations");
    let before = oracle::contents(&me.file);
    me.try_db(&["migrate", "--dry-run"]).exits(1).says("Would run .stencila/migrations/app/10_fill.sql");
    assert!(oracle::contents(&me.file) == before);
    insta::assert_snapshot!(me.try_db(&["migrate"]).exits(1).said(), @r"
    Ran .stencila/migrations/app/2_stars.sql
    Ran .stencila/migrations/app/10_fill.sql
    error: migration .stencila/migrations/app/11_broken.sql failed and was rolled back: line 3, `UPDATE nowhere SET x = 1;`: no such table: nowhere
    hint: Correct the file, then run `db migrate`.
    hint: `db push` records the new schema, and `db undo` takes it back.
    ");
    assert_eq!(me.rows("SELECT stars FROM notes"), ["5", "5"]);
    assert_eq!(me.rows("SELECT domain, version, name FROM _migrations"), ["app|2|stars", "app|10|fill"]);
    me.db(&["push"]).says("app@0 → app@10");
    migration(&me, "011_twin", "");
    me.try_db(&["migrate"]).exits(1).says("have the same number");
    me.db(&["status"]);
}

#[test]
fn a_rebuild_works_and_foreign_keys_are_checked_at_the_end() {
    let me = Team::new().start(
        "CREATE TABLE p (id INTEGER PRIMARY KEY, name); CREATE TABLE c (p REFERENCES p ON DELETE CASCADE);
        INSERT INTO p VALUES (1, 'x'); INSERT INTO c VALUES (1)",
    );
    migration(
        &me,
        "1_rebuild",
        "PRAGMA foreign_keys = ON; CREATE TABLE n (id INTEGER PRIMARY KEY, name NOT NULL); INSERT INTO n SELECT * FROM p; DROP TABLE p; ALTER TABLE n RENAME TO p",
    );
    migration(
        &me,
        "2_rename",
        "ALTER TABLE p RENAME TO people; ALTER TABLE people RENAME COLUMN name TO title; CREATE TABLE p (other)",
    );
    migration(&me, "3_orphan", "DELETE FROM people");
    me.try_db(&["migrate"]).exits(1).says("3_orphan").says("foreign key");
    assert_eq!(me.rows("SELECT title FROM c JOIN people ON id = p"), ["x"]);
}

#[test]
fn destroying_data_takes_a_flag_and_can_be_undone() {
    let me = Team::new().start(&format!("{NOTES} ALTER TABLE notes ADD unused; CREATE TABLE empty (x); CREATE TABLE priced (cents INTEGER); INSERT INTO priced VALUES (1)"));
    migration(&me, "1_harmless", "DROP TABLE empty; ALTER TABLE notes DROP unused");
    me.db(&["migrate"]);
    let before = oracle::contents(&me.file);
    for (sql, words) in [
        ("ALTER TABLE notes DROP body", "drops column notes.body"),
        ("DELETE FROM notes; DROP TABLE notes", "drops table notes"),
        ("DROP TABLE IF EXISTS notes; CREATE TABLE notes (id TEXT PRIMARY KEY, body)", "with fewer rows"),
        ("ALTER TABLE notes DROP body; ALTER TABLE notes ADD body", "drops column notes.body"),
        (
            "CREATE TABLE n (id TEXT PRIMARY KEY, body); INSERT INTO n (id) SELECT id FROM notes; DROP TABLE notes; ALTER TABLE n RENAME TO notes",
            "drops column notes.body",
        ),
        (
            "CREATE TABLE n (cents TEXT); INSERT INTO n SELECT * FROM priced; DROP TABLE priced; ALTER TABLE n RENAME TO priced",
            "changes the type of priced.cents",
        ),
    ] {
        migration(&me, "2_harmful", sql);
        me.try_db(&["migrate"]).exits(3).says(words);
        me.db(&["pull"]).says("--allow-destructive");
        assert!(oracle::contents(&me.file) == before);
        me.db(&["migrate", "--allow-destructive"]).says(words);
        me.db(&["undo"]);
    }
}

#[test]
fn a_migration_cannot_reach_other_files() {
    let team = Team::new();
    let me = team.start(NOTES);
    let made = team.root.join("made.db").display().to_string();
    for sql in [
        format!("ATTACH 'file:{made}?vfs=unix' AS a"),
        format!("ATTACH 'file:' || '{made}?vfs=unix' AS a"),
        format!("COMMIT; VACUUM INTO 'file:{made}?vfs=unix'"),
        "SELECT load_extension('x')".to_owned(),
        "PRAGMA temp_store_directory = '.'".to_owned(),
    ] {
        migration(&me, "1_escape", &sql);
        me.try_db(&["migrate"]).exits(1).says("1_escape.sql failed");
    }
    assert!(!team.root.join("made.db").exists());
}

#[test]
fn init_pull_and_reset_run_them_and_two_people_do_not_conflict() {
    let team = Team::new();
    let author = team.checkout(&[]);
    migration(&author, "1_notes", NOTES);
    author.db(&["init", "--remote", "../store"]).says("Ran 1 migration");
    author.publish("");
    let (me, slow) = (team.join(), team.join());

    migration(&author, "2_tags", "ALTER TABLE notes ADD stars DEFAULT 3;
        CREATE TABLE tags (id INTEGER PRIMARY KEY AUTOINCREMENT, name, token DEFAULT (random())); INSERT INTO tags (name) VALUES ('seed')");
    author.git(&["add", "-A"]);
    author.git(&["commit", "-qm", "migration"]);
    author.git(&["push", "-q"]);
    me.update().says("Ran 1 migration");
    assert_eq!(team.job().rows("SELECT name FROM tags"), ["seed"]);

    slow.commit(&add("from before"));
    slow.git(&["pull", "-q", "--rebase"]);
    slow.git(&["push", "-q"]);
    me.update();
    author.update();
    author.publish("").says("app@1 → app@2");
    me.sql(&add("mine"));
    assert!(!me.update().said().contains("warning"));
    assert_eq!(me.rows("SELECT notes.id, stars FROM notes, tags ORDER BY 1"), ["a|3", "from before|3", "mine|3"]);

    migration(&me, "3_more", &add("migrated"));
    me.db(&["reset"]).says("Ran 1 migration");
    assert_eq!(me.rows(IDS), ["a", "from before", "migrated"]);
}

#[test]
fn a_domain_can_be_wranglers_folder() {
    let me = Team::new().start("CREATE TABLE d1_migrations (id INTEGER PRIMARY KEY, name); INSERT INTO d1_migrations VALUES (1, '0001_done.sql')");
    me.set("migrations = { worker = 'migrations' }");
    me.write("migrations/0001_done.sql", "this already ran under wrangler");
    me.write("migrations/0002_notes.sql", NOTES);
    me.db(&["migrate"]);
    assert_eq!(me.rows("SELECT domain, version, body FROM _migrations, notes"), ["worker|2|one"]);
}

#[test]
fn rows_from_before_a_migration_are_converted_by_it() {
    let (colleague, me) =
        Team::new().pair("CREATE TABLE prices (id TEXT PRIMARY KEY, euros); INSERT INTO prices VALUES ('a', 1)");
    migration(&me, "1_cents", "ALTER TABLE prices RENAME euros TO cents; UPDATE prices SET cents = cents * 100");
    me.db(&["migrate"]);
    colleague.publish("INSERT INTO prices VALUES ('b', 2)");
    me.update();
    assert_eq!(me.rows("SELECT id, cents FROM prices ORDER BY 1"), ["a|100", "b|200"]);
}

#[test]
fn what_a_migration_seeds_or_randomises_is_not_doubled_and_no_conflict() {
    let (colleague, me) = Team::new().pair("CREATE TABLE tags (id INTEGER PRIMARY KEY AUTOINCREMENT, name, salt DEFAULT (random())); INSERT INTO tags (name) VALUES ('old')");
    me.sql("INSERT INTO tags (name) VALUES ('mine')");
    for clone in [&colleague, &me] {
        migration(
            clone,
            "1_seed",
            "ALTER TABLE tags ADD token; UPDATE tags SET token = random(); INSERT INTO tags (name) VALUES ('seed')",
        );
        clone.db(&["migrate"]);
    }
    colleague.publish("");
    me.git(&["add", "-A"]);
    me.git(&["commit", "-qm", "the same migration"]);
    assert!(!me.update().said().contains("conflict"));
    assert_eq!(me.rows("SELECT name FROM tags ORDER BY id"), ["old", "seed", "mine"]);
}

const PRICES: &str = "CREATE TABLE prices (id INTEGER PRIMARY KEY AUTOINCREMENT, name, amount, note); INSERT INTO prices (name, amount) VALUES ('a', 1);";
const AMOUNTS: &str = "SELECT name, amount FROM prices ORDER BY 1";
const TO_CENTS: &str = "UPDATE prices SET amount = amount * 100;";

fn price(name: &str, amount: u32) -> String {
    format!("INSERT INTO prices (name, amount) VALUES ('{name}', {amount});")
}

fn migrate(me: &Clone, name: &str, sql: &str) {
    migration(me, name, sql);
    me.db(&["migrate", "--allow-destructive"]);
}

#[test]
fn a_migration_that_arrives_in_a_merge_converts_the_other_sides_rows() {
    for (extra, how) in [
        ("", "--no-rebase"),
        ("", "--rebase"),
        ("UPDATE prices SET note = datetime('now');", "--no-rebase"),
        ("ALTER TABLE prices ADD token; UPDATE prices SET token = random();", "--rebase"),
        ("CREATE TABLE keys (id TEXT PRIMARY KEY, v); INSERT INTO keys VALUES (hex(randomblob(8)), 1);", "--no-rebase"),
        ("ALTER TABLE prices DROP note;", "--no-rebase"),
    ] {
        for migrator_publishes in [true, false] {
            let (first, second) = Team::new().pair(PRICES);
            let (migrator, other) = if migrator_publishes { (&first, &second) } else { (&second, &first) };
            migrate(migrator, "1_cents", &format!("{TO_CENTS} {} {extra}", price("seed", 5)));
            migrator.commit(&price("c", 300));
            other.commit(&format!("{} UPDATE prices SET name = 'A' WHERE name = 'a'", price("b", 2)));
            first.publish("");
            second.git(&["pull", "-q", how]);
            second.db(&["pull"]);
            assert_eq!(second.rows(AMOUNTS), ["A|100", "b|200", "c|300", "seed|5"], "{extra}");
            if extra.contains("keys") {
                assert_eq!(second.rows("SELECT * FROM keys"), migrator.rows("SELECT * FROM keys"));
            }
        }
    }
}

#[test]
fn a_rebase_follows_its_rows_through_a_renamed_table() {
    let (colleague, me) = Team::new().pair(PRICES);
    migrate(
        &colleague,
        "1_goods",
        "CREATE TABLE n (id INTEGER PRIMARY KEY AUTOINCREMENT, name, cents); INSERT INTO n SELECT id, name, amount * 100 FROM prices; DROP TABLE prices; ALTER TABLE n RENAME TO prices; ALTER TABLE prices RENAME TO goods",
    );
    colleague.publish("INSERT INTO goods (name, cents) VALUES ('c', 300)");
    me.commit(&price("b", 2));
    me.commit("UPDATE prices SET amount = 4 WHERE name = 'b'");
    me.sql("UPDATE prices SET name = 'B' WHERE name = 'b'");
    me.git(&["pull", "-q", "--rebase"]);
    me.db(&["pull"]);
    assert_eq!(me.rows("SELECT name, cents FROM goods ORDER BY 1"), ["B|400", "a|100", "c|300"]);
}

#[test]
fn rows_do_not_go_back_through_a_migration_that_would_change_them_again() {
    let me = Team::new().start(&format!("{PRICES} {NOTES}"));
    me.switch(&["-b", "cents"]);
    migrate(&me, "1_cents", TO_CENTS);
    me.commit("");
    me.sql(&format!("{} UPDATE prices SET note = 'harmless'", add("b")));
    me.switch(&["main"]);
    assert_eq!(me.rows("SELECT amount, note FROM prices"), ["1|harmless"]);
    me.switch(&["cents"]);
    me.sql(&price("b", 200));
    me.git(&["checkout", "-q", "main"]);
    me.try_db(&["pull"]).exits(3).says("cannot go back");
    me.switch(&["cents"]);
    assert_eq!(me.rows(AMOUNTS), ["a|100", "b|200"]);
    me.commit("");
    me.try_git(&["revert", "--no-edit", "HEAD~1"]).exits(1).says("cannot go back");
}

#[test]
fn a_migration_that_cannot_be_applied_to_the_other_side_stops_the_merge() {
    let stops = |theirs: &dyn Fn(&Clone), mine: &dyn Fn(&Clone), words: &str| {
        let (colleague, me) = Team::new().pair(PRICES);
        theirs(&colleague);
        colleague.publish("");
        mine(&me);
        me.commit("");
        me.try_git(&["pull", "-q", "--no-rebase"]).exits(1).says(words);
        me
    };
    let insert = |me: &Clone| me.sql(&price("b", 2));
    let unshared = |colleague: &Clone| {
        migrate(colleague, "1_cents", TO_CENTS);
        std::fs::remove_dir_all(colleague.root.join(".stencila/migrations")).unwrap();
    };
    let me = stops(&unshared, &insert, "neither in the work tree nor in git");
    migration(&me, "1_cents", TO_CENTS);
    me.db(&["merge"]);
    me.db(&["pull"]);
    assert_eq!(me.rows(AMOUNTS), ["a|100", "b|200"]);

    let cents = |colleague: &Clone| migrate(colleague, "1_cents", TO_CENTS);
    stops(&cents, &|me| migrate(me, "2_tax", "UPDATE prices SET amount = amount + 1"), "depend on their order");
    stops(&cents, &|me| migrate(me, "1_tax", "UPDATE prices SET amount = amount + 1"), "different migrations as app@1");
    stops(
        &|colleague| {
            migrate(colleague, "1_unique", "CREATE UNIQUE INDEX u ON prices (name); UPDATE prices SET amount = 0")
        },
        &|me| me.sql(&price("a", 2)),
        "UNIQUE",
    );
    stops(
        &|colleague| migrate(colleague, "1_drop", "ALTER TABLE prices DROP note"),
        &|me| me.sql("UPDATE prices SET note = 'mine'"),
        "column prices.note",
    );
    let random_key = |clone: &Clone| {
        migrate(
            clone,
            "1_keys",
            "CREATE TABLE keys (id TEXT PRIMARY KEY, v); INSERT INTO keys VALUES (hex(randomblob(8)), 1)",
        )
    };
    stops(&random_key, &random_key, "under random keys");
}

#[test]
fn db_merge_runs_the_migration_of_a_tracked_database() {
    let team = Team::new();
    let colleague = team.start(NOTES);
    migrate(&colleague, "1_prices", PRICES);
    std::fs::copy(&colleague.file, colleague.on("shop.db").file).unwrap();
    colleague.db(&["track", "shop.db"]);
    colleague.publish("");
    let me = team.join();
    colleague.on("shop.db").publish(&format!("UPDATE prices SET note = 'theirs'; {}", price("b", 2)));
    migrate(&me, "2_cents", TO_CENTS);
    me.on("shop.db").commit("UPDATE prices SET note = 'mine'");
    me.try_git(&["pull", "-q", "--no-rebase"]).exits(1);
    me.db(&["merge", "--ours"]);
    me.git(&["commit", "-qam", "merge"]);
    me.db(&["pull"]);
    assert_eq!(me.on("shop.db").rows(AMOUNTS), ["a|100", "b|200"]);
}

#[test]
fn a_new_table_of_the_same_shape_does_not_excuse_a_dropped_one() {
    let table = |name: &str, value: &str| {
        format!(
            "CREATE TABLE {name} (id INTEGER PRIMARY KEY, name, active); INSERT INTO {name} VALUES (1, '{value}', 1);"
        )
    };
    let me = Team::new().start(&table("authors", "Sappho"));
    assert!(!me.commit("ALTER TABLE authors RENAME TO poets").said().contains("destructive"));
    me.commit(&format!("DROP TABLE poets; {}", table("colours", "red"))).says("this drops table poets");
}

#[test]
fn migrations_in_folders_run_unless_their_own_tool_has_run_them() {
    let me = Team::new().start(
        "CREATE TABLE ran (what);
         CREATE TABLE _prisma_migrations (migration_name, finished_at, rolled_back_at);
         INSERT INTO _prisma_migrations VALUES ('20260101000000_init', 1, NULL), ('20260102000000_failed', NULL, 1);
         CREATE TABLE __diesel_schema_migrations (version);
         INSERT INTO __diesel_schema_migrations VALUES ('20260101000000')",
    );
    me.set("[migrations]\nprisma = 'prisma/migrations'\ndiesel = 'migrations'");
    for path in [
        "prisma/migrations/20260101000000_init/migration.sql",
        "prisma/migrations/20260102000000_failed/migration.sql",
        "prisma/migrations/migration_lock.toml",
        "migrations/2026-01-01-000000_first/up.sql",
        "migrations/2026-01-02-000000-0001_second/up.sql",
        "migrations/2026-01-02-000000-0001_second/down.sql",
        "migrations/2026-01-03-000000_third/up.sql",
    ] {
        me.write(path, format!("INSERT INTO ran VALUES ('{}')", path.rsplit('_').next().unwrap()));
    }
    me.db(&["migrate"]);
    assert_eq!(me.rows("SELECT * FROM ran"), ["second/up.sql", "third/up.sql", "failed/migration.sql"]);
    me.write("migrations/2026-01-04-000000_odd/forward.sql", "SELECT 1");
    me.try_db(&["migrate"]).exits(1).says("2026-01-04-000000_odd has neither");
}

#[test]
fn a_merge_finds_a_migration_in_its_folder() {
    let (me, you) =
        Team::new().pair("CREATE TABLE prices (item TEXT PRIMARY KEY, amount); INSERT INTO prices VALUES ('a', 1)");
    me.write(".stencila/migrations/app/20260101000000_cents/migration.sql", "UPDATE prices SET amount = amount * 100");
    me.db(&["migrate"]);
    me.publish("");
    you.commit("INSERT INTO prices VALUES ('b', 2)");
    you.update();
    assert_eq!(you.rows("SELECT amount FROM prices ORDER BY item"), ["100", "200"]);
}

#[cfg(unix)]
#[test]
fn a_link_to_nothing_is_not_recorded_as_a_migration_that_ran() {
    let me = Team::new().start(NOTES);
    migration(&me, "1_stars", "ALTER TABLE notes ADD stars;");
    std::os::unix::fs::symlink("gone.txt", me.root.join(".stencila/migrations/app/2_fill.sql")).unwrap();
    me.try_db(&["migrate"]).exits(1).says("2_fill.sql").says("link to nothing");
    assert_eq!(me.rows("SELECT version FROM _migrations"), ["1"]);
}
