//! Three clones edit, push, branch, merge and rebase at random, through real git.
//!
//! Every row has a name of its own and a child knows its parent's, so a lost row, a doubled one or
//! a child under the wrong parent shows at the end, whatever became of the ids.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::support::random::seeds;
use crate::support::{Clone, Ran, Team};

const SCHEMA: &str = "PRAGMA journal_mode = WAL;
    CREATE TABLE parent (id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL UNIQUE);
    CREATE TABLE child (id INTEGER PRIMARY KEY AUTOINCREMENT, parent NOT NULL REFERENCES parent, name TEXT NOT NULL, of TEXT NOT NULL);
    CREATE TABLE log (name); CREATE VIRTUAL TABLE search USING fts5(name);
    CREATE TABLE shared (key TEXT PRIMARY KEY, name); INSERT INTO shared VALUES ('x', ''), ('y', '');
    INSERT INTO parent (name) VALUES ('root');";
const NAMES: &str = "SELECT name FROM parent UNION ALL SELECT name FROM child UNION ALL SELECT name FROM log UNION ALL SELECT name FROM search";

struct Simulation {
    rng: Rng,
    written: BTreeSet<String>,
    deleted: BTreeSet<String>,
    /// The values of `shared` that a later edit or a listed conflict accounts for.
    overwritten: BTreeSet<String>,
    shared: BTreeSet<String>,
    serial: usize,
}

impl Simulation {
    fn edit(&mut self, me: &Clone) {
        for _ in 0..self.rng.usize(1..4) {
            self.serial += 1;
            let name = format!("n{}", self.serial);
            let pick = |rng: &mut Rng, query: &str| {
                Some(me.rows(query)).filter(|rows| !rows.is_empty()).map(|rows| rows[rng.usize(..rows.len())].clone())
            };
            let sql = match self.rng.u8(..20) {
                0..=5 => format!("INSERT INTO parent (name) VALUES ('{name}')"),
                6..=12 => {
                    let parent = pick(&mut self.rng, "SELECT name FROM parent ORDER BY id DESC LIMIT 4").unwrap();
                    format!(
                        "INSERT INTO child (parent, name, of) SELECT id, '{name}', name FROM parent WHERE name = '{parent}'"
                    )
                }
                13 | 14 => format!("INSERT INTO log (name) VALUES ('{name}')"),
                15 => format!("INSERT INTO search VALUES ('{name}')"),
                16 | 17 => {
                    if let Some(child) = pick(&mut self.rng, "SELECT name FROM child") {
                        me.sql(&format!("DELETE FROM child WHERE name = '{child}'"));
                        self.deleted.insert(child);
                    }
                    continue;
                }
                18 => {
                    let key = if self.rng.bool() { "x" } else { "y" };
                    self.overwritten.extend(me.rows(&format!("SELECT name FROM shared WHERE key = '{key}'")));
                    me.sql(&format!("UPDATE shared SET name = '{name}' WHERE key = '{key}'"));
                    self.shared.insert(name);
                    continue;
                }
                _ => {
                    me.sql(&format!("ALTER TABLE parent ADD COLUMN {name}"));
                    continue;
                }
            };
            me.sql(&sql);
            self.written.insert(name);
        }
    }

    fn note_conflicts(&mut self, me: &Clone) {
        for conflict in me.db(&["conflicts", "--json"]).json()["conflicts"].as_array().unwrap() {
            assert_eq!(conflict["table"], "shared", "{conflict}");
            self.overwritten.extend(["local", "remote"].map(|side| conflict[side].as_str().unwrap().to_owned()));
        }
    }

    fn pull(&mut self, me: &Clone) {
        me.db(&["pull"]);
        self.note_conflicts(me);
    }

    /// Sees a git merge or rebase through its conflicts, then pulls.
    fn finish(&mut self, me: &Clone, mut ran: Ran, rebasing: bool) {
        while ran.code != Some(0) {
            assert!(ran.said().contains("both sides changed the same rows"), "{ran:#?}");
            me.db(&["merge", if self.rng.bool() { "--ours" } else { "--theirs" }]);
            self.note_conflicts(me);
            ran = me.try_git(if rebasing { &["rebase", "--continue"] } else { &["commit", "-qm", "merge"] });
        }
        self.pull(me);
    }

    fn bring_in(&mut self, me: &Clone, branch: &str) {
        // A rebase drops merge commits, and with them the way their conflicts were settled.
        let rebasing =
            self.rng.bool() && me.git(&["rev-list", "--merges", &format!("{branch}..HEAD")]).stdout.is_empty();
        println!("  {} {branch}", if rebasing { "rebase" } else { "merge" });
        self.finish(me, me.try_git(&[if rebasing { "rebase" } else { "merge" }, "-q", branch]), rebasing);
    }

    fn step(&mut self, me: &Clone, action: u8) {
        let on_main = me.git(&["branch", "--show-current"]).stdout == "main\n";
        println!(
            "{} does {action} on {}",
            me.root.file_name().unwrap().display(),
            if on_main { "main" } else { "feature" }
        );
        match action {
            0..=2 => self.edit(me),
            3..=5 => {
                self.edit(me);
                me.commit("");
            }
            6 | 7 => {
                me.git(&["fetch", "-q"]);
                self.bring_in(me, "origin/main");
            }
            8 if on_main => drop(me.git(&["checkout", "-qb", "feature"])),
            _ => {
                me.commit("");
                if !on_main {
                    me.git(&["checkout", "-q", "main"]);
                    self.pull(me);
                    self.finish(me, me.try_git(&["merge", "-q", "feature"]), false);
                    me.git(&["branch", "-qD", "feature"]);
                }
                me.git(&["fetch", "-q"]);
                self.bring_in(me, "origin/main");
                me.publish("");
            }
        }
        assert_eq!(
            me.rows("SELECT c.name FROM child c LEFT JOIN parent p ON p.id = c.parent WHERE p.name IS NOT c.of"),
            [""; 0]
        );
    }
}

#[test]
fn three_clones_converge_and_lose_nothing() {
    for seed in seeds(4) {
        let team = Team::new();
        let first = team.start(SCHEMA);
        first.set("max_changesets = 6");
        first.publish("");
        let clones = [first, team.join(), team.join()];
        let [written, deleted, overwritten, shared] = Default::default();
        let mut simulation = Simulation { rng: Rng::with_seed(seed), written, deleted, overwritten, shared, serial: 0 };
        for _ in 0..40 {
            let (who, action) = (simulation.rng.usize(..3), simulation.rng.u8(..11));
            simulation.step(&clones[who], action);
        }
        clones.iter().for_each(|me| simulation.step(me, 10));

        let job = team.job();
        for me in &clones {
            me.update();
            me.assert_same(&job);
        }
        let mut names = job.rows(NAMES);
        names.retain(|name| name != "root");
        names.sort();
        assert_eq!(names, simulation.written.difference(&simulation.deleted).cloned().collect::<Vec<_>>());
        simulation.overwritten.extend(job.rows("SELECT name FROM shared"));
        assert!(simulation.shared.is_subset(&simulation.overwritten));
        assert_eq!(job.rows("PRAGMA integrity_check"), ["ok"]);
        assert_eq!(job.rows("PRAGMA foreign_key_check"), [""; 0]);
    }
}
