//! Git's habits, at random: squash, rebase, cherry-pick, revert, amend, stash, force-push, criss-cross,
//! moves and migrations. After each, the database must be what the model says, and a stop must have a cause.

use fastrand::Rng;

use super::model::{Cell, Edit, Edits, Model, Table, Trouble};
use super::person::{HOMES, Person};
use crate::support::random::seeds;
use crate::support::{Ran, Team};

const SCHEMA: &str = "PRAGMA journal_mode = WAL;
    CREATE TABLE parent (id INTEGER PRIMARY KEY AUTOINCREMENT, name UNIQUE, a DEFAULT '', b DEFAULT '', amount);
    CREATE TABLE child (id INTEGER PRIMARY KEY AUTOINCREMENT, parent REFERENCES parent, name, a DEFAULT '', b DEFAULT '');
    CREATE TABLE tagged (parent REFERENCES parent, tag, PRIMARY KEY (parent, tag));
    CREATE TABLE log (name); CREATE VIRTUAL TABLE search USING fts5(name);
    CREATE TABLE _migrations (domain, version, name, applied_at, PRIMARY KEY (domain, version));";
const ROWS: &str = "SELECT format('parent %s a=%s b=%s %d', name, a, b, amount) FROM parent
    UNION ALL SELECT format('child %s a=%s b=%s of %s', c.name, c.a, c.b, p.name) FROM child c LEFT JOIN parent p ON p.id = c.parent
    UNION ALL SELECT format('tag %d of %s', tag, p.name) FROM tagged t LEFT JOIN parent p ON p.id = t.parent
    UNION ALL SELECT 'log ' || name FROM log UNION ALL SELECT 'search ' || name FROM search WHERE search MATCH 'n*' ORDER BY 1";
#[derive(Debug, Default)]
struct Tally {
    /// Merges in which `db` had two sides to join, by git's driver or by a pull over unpushed edits.
    right: usize,
    stopped: usize,
}

struct Simulation<'t> {
    rng: Rng,
    model: Model,
    tally: &'t mut Tally,
    branches: usize,
    has_moved: bool,
}

impl Simulation<'_> {
    fn pick<T: std::clone::Clone>(&mut self, items: &[T]) -> Option<T> {
        (!items.is_empty()).then(|| items[self.rng.usize(..items.len())].clone())
    }

    /// One of the last few, which are those that branches disagree about.
    fn pick_recent(&mut self, rows: Vec<usize>) -> Option<usize> {
        self.pick(&rows[rows.len().saturating_sub(5)..])
    }

    fn edit(&mut self, me: &mut Person) {
        for _ in 0..self.rng.usize(1..4) {
            if let Some((edit, sql)) = self.any_edit(&me.live()) {
                println!("    {}: {sql}", self.model.edits.len());
                me.home().sql(&sql);
                me.unpushed.insert(self.model.add(edit));
            }
        }
    }

    fn any_edit(&mut self, live: &Edits) -> Option<(Edit, String)> {
        let (number, rows, everything) =
            (self.model.edits.len(), self.model.rows(live), (0..self.model.edits.len()).collect());
        let of = |tables: &[Table]| {
            rows.iter().filter(|(_, (table, _))| tables.contains(table)).map(|(row, _)| *row).collect::<Vec<_>>()
        };
        let name_of = |row: usize| if rows[&row].0 == Table::Parent { "parent" } else { "child" };
        let after = self.model.migrations(live);
        let insert = |table, parent| Edit::Insert { table, parent, after: after.clone() };
        Some(match self.rng.u8(..20) {
            0..=4 => {
                let amount = 10i64.pow(after.len() as u32);
                (
                    insert(Table::Parent, None),
                    format!("INSERT INTO parent (name, amount) VALUES ('n{number}', {amount})"),
                )
            }
            5..=8 => {
                let parent = self.pick_recent(of(&[Table::Parent]))?;
                let sql = format!(
                    "INSERT INTO child (parent, name) SELECT id, 'n{number}' FROM parent WHERE name = 'n{parent}'"
                );
                (insert(Table::Child, Some(parent)), sql)
            }
            9..=11 => {
                // Two people who made the same tag would have made one row, so only one may.
                let (parent, tag) = (self.pick_recent(of(&[Table::Parent]))?, self.rng.u8(..2));
                let is_it = |edit: &Edit| matches!(edit, Edit::Insert { table, parent: Some(of), .. } if (*table, *of) == (Table::Tagged(tag), parent));
                let sql = format!("INSERT INTO tagged SELECT id, {tag} FROM parent WHERE name = 'n{parent}'");
                (!self.model.edits.iter().any(is_it)).then_some((insert(Table::Tagged(tag), Some(parent)), sql))?
            }
            12 => (insert(Table::Log, None), format!("INSERT INTO log (name) VALUES ('n{number}')")),
            13 => (insert(Table::Search, None), format!("INSERT INTO search VALUES ('n{number}')")),
            14..=17 => {
                let cell =
                    (self.pick_recent(of(&[Table::Parent, Table::Child]))?, if self.rng.bool() { 'a' } else { 'b' });
                let saw = live.iter().copied().filter(|edit| self.model.cell_of(*edit) == Some(cell)).collect();
                let sql = format!("UPDATE {} SET {} = 'v{number}' WHERE name = 'n{}'", name_of(cell.0), cell.1, cell.0);
                (Edit::Update { cell, saw, replaced: self.model.latest(live, cell).pop() }, sql)
            }
            _ => {
                // Likewise, only one person may delete a row.
                let mut leaves = of(&[Table::Parent, Table::Child]);
                leaves.retain(|row| {
                    rows.values().all(|(_, parent)| *parent != Some(*row))
                        && self.model.deleters(&everything, *row).is_empty()
                });
                let row = self.pick_recent(leaves)?;
                let saw = live
                    .iter()
                    .copied()
                    .filter(|edit| self.model.cell_of(*edit).is_some_and(|cell| cell.0 == row))
                    .collect();
                (Edit::Delete { row, saw }, format!("DELETE FROM {} WHERE name = 'n{row}'", name_of(row)))
            }
        })
    }

    /// Pushes the unpushed edits, and stages them with their files.
    fn push(&mut self, me: &mut Person) {
        me.home().db(&["push"]);
        for edit in std::mem::take(&mut me.unpushed) {
            me.write_edit(edit);
        }
        me.top.git(&["add", "-A"]);
    }

    fn commit(&mut self, me: &mut Person, flags: &[&str]) {
        self.push(me);
        me.top.git(&[&["commit", "-q", "--allow-empty", "-m", "work"], flags].concat());
    }

    /// Whether something in `edits` explains what `db` said when it stopped.
    fn check_stop(&mut self, me: &Person, said: &str, edits: &Edits) {
        let troubles = self.model.troubles(edits);
        let any = |is_it: fn(&Trouble) -> bool| troubles.iter().any(is_it);
        let lacks_a_migration =
            self.model.migrations(edits) != self.model.migrations(&(0..self.model.edits.len()).collect());
        let has_a_cause = if said.contains("both sides changed the same rows") {
            // Taking a migration back is an edit of every amount.
            let is_explained = |(cell, _): &(Option<Cell>, bool)| {
                cell.map_or(lacks_a_migration, |cell| self.is_contested(&troubles, cell))
            };
            self.conflicts(me).iter().all(is_explained)
        } else if said.contains("would break a foreign key") {
            any(|trouble| matches!(trouble, Trouble::Orphan(_)))
        } else if said.contains("cannot go back through it") {
            lacks_a_migration
        } else {
            false
        };
        assert!(
            has_a_cause,
            "stopped with no cause among {troubles:?}:\n{said}{}",
            me.home().db(&["conflicts"]).stdout
        );
        self.tally.stopped += 1;
    }

    /// Whether two people changed a cell without knowing of each other, now or in a conflict since settled.
    fn is_contested(&self, troubles: &std::collections::BTreeSet<Trouble>, cell: Cell) -> bool {
        let is_on_the_cell = |edit: usize| match &self.model.edits[edit] {
            Edit::Delete { row, .. } => *row == cell.0,
            _ => self.model.cell_of(edit) == Some(cell),
        };
        let was_settled =
            self.model.edits.iter().any(|edit| matches!(edit, Edit::Settle { cell: of, .. } if *of == cell));
        let is_about_it = |trouble: &Trouble| match trouble {
            Trouble::TwoValues(other) => *other == cell,
            Trouble::UpdateOfADeletedRow(edit) | Trouble::Baseless(edit) => is_on_the_cell(*edit),
            _ => false,
        };
        was_settled || troubles.iter().any(is_about_it)
    }

    /// The cells in conflict, each with whether both sides still have its row. `None` is an amount.
    fn conflicts(&self, me: &Person) -> Vec<(Option<Cell>, bool)> {
        if me.home().db(&["conflicts"]).stdout.contains("Run `db merge`") {
            me.home().try_db(&["merge"]).exits(3);
        }
        let listed = me.home().db(&["conflicts", "--json"]).json();
        let cell = |conflict: &serde_json::Value| {
            let mut values = ["local", "remote", "base"]
                .into_iter()
                .filter_map(|side| conflict[side].as_str()?.strip_prefix('v')?.parse().ok());
            let cell = values.next().and_then(|edit| self.model.cell_of(edit));
            assert!(cell.is_some() || conflict["column"] == "amount", "no edit explains {conflict}");
            (cell, conflict["kind"] == "updated")
        };
        listed["conflicts"].as_array().unwrap().iter().map(cell).collect()
    }

    fn pull(&mut self, me: &mut Person) {
        let pulled = me.home().try_db(&["pull", "--json", "--on-conflict", "abort"]);
        if pulled.code != Some(0) {
            self.check_stop(me, &pulled.exits(3).said(), &me.live());
            me.home().db(&["pull", "--force"]);
            me.unpushed.clear();
        } else if pulled.json()["databases"][0]["kept"]["tables"].as_object().is_some_and(|tables| !tables.is_empty()) {
            self.tally.right += 1;
        }
        // Deleting a row that has left with its branch leaves nothing to push.
        let live = me.live();
        me.unpushed.retain(|edit| !matches!(&self.model.edits[*edit], Edit::Delete { row, .. } if !live.contains(row)));
        let (got, wanted) = (me.home().rows(ROWS), self.model.expected(&me.live()));
        let only = |a: &[String], b: &[String]| a.iter().filter(|row| !b.contains(row)).cloned().collect::<Vec<_>>();
        assert!(
            got == wanted,
            "wrong: has {:?}, and lacks {:?} ({} rows for {})",
            only(&got, &wanted),
            only(&wanted, &got),
            got.len(),
            wanted.len()
        );
    }

    /// Settles the conflicts that git has stopped on, if they are all between two values. Says whether it did.
    fn settle(&mut self, me: &Person, said: &str) -> bool {
        let (ours, merged) = (me.edits_in("HEAD"), me.in_work_tree());
        self.check_stop(me, said, &merged);
        if !said.contains("both sides changed the same rows") {
            return false;
        }
        let conflicts: Option<Vec<(Cell, bool)>> =
            self.conflicts(me).into_iter().map(|(cell, is_update)| Some((cell?, is_update))).collect();
        let Some(conflicts) = conflicts else { return false };
        let is_plain = |(cell, is_update): &(Cell, bool)| {
            *is_update
                && self.model.latest(&merged, *cell).len() == 2
                && self.model.latest(&ours, *cell).iter().all(|edit| self.model.latest(&merged, *cell).contains(edit))
        };
        let is_new = |trouble: &Trouble| {
            matches!(trouble, Trouble::Baseless(_)) && !self.model.troubles(&ours).contains(trouble)
        };
        if !conflicts.iter().all(is_plain) || self.model.troubles(&merged).iter().any(is_new) || self.rng.u8(..4) == 0 {
            return false;
        }
        let for_ours = self.rng.bool();
        let settled = me.home().try_db(&["merge", if for_ours { "--ours" } else { "--theirs" }]);
        if settled.code != Some(0) {
            self.check_stop(me, &settled.said(), &merged);
            return false;
        }
        for (cell, _) in conflicts {
            let (own, latest) = (self.model.latest(&ours, cell), self.model.latest(&merged, cell));
            let winner = latest.into_iter().find(|edit| own.contains(edit) == for_ours).unwrap();
            let Edit::Update { saw, .. } = &self.model.edits[winner] else { unreachable!() };
            let mut losers = self.model.standing(&merged, cell);
            losers.retain(|edit| {
                *edit != winner && !saw.contains(edit) && matches!(self.model.edits[*edit], Edit::Update { .. })
            });
            println!("    {}: settles {cell:?} against {losers:?}", self.model.edits.len());
            me.write_edit(self.model.add(Edit::Settle { cell, losers }));
        }
        me.top.git(&["add", "-A"]);
        true
    }

    /// Runs a git command that may merge, sees it through or aborts it, and pulls. Says whether it went through.
    fn merge(&mut self, me: &mut Person, command: &[&str]) -> bool {
        println!("  git {}", command.join(" "));
        let (start, before) = (me.lines(&["rev-parse", "HEAD"]).remove(0), self.model.troubles(&me.in_work_tree()));
        let is_rebase = command[0] == "rebase";
        let mut ran = me.top.try_git(command);
        let went_through = loop {
            self.tally.right += ran.said().matches("Merged").count();
            if ran.code == Some(0) || ran.said().contains("is now empty") || ran.said().contains("nothing to commit") {
                break true;
            }
            if !self.resolve(me, &ran) {
                break false;
            }
            if !is_rebase {
                break true;
            }
            ran = me.top.try_git(&["rebase", "--continue"]);
        };
        if went_through && !is_rebase {
            me.top.try_git(&["commit", "-qam", "merge"]);
        }
        // An edit that arrives before its row has no outcome that git and the model agree on.
        let troubles = self.model.troubles(&me.in_work_tree());
        let mut on_the_way = troubles.clone();
        if is_rebase {
            for commit in me.lines(&["rev-list", &format!("{}..HEAD", command[command.len() - 1])]) {
                on_the_way.extend(self.model.troubles(&me.edits_in(&commit)));
            }
        }
        let is_baseless = on_the_way.difference(&before).any(|trouble| matches!(trouble, Trouble::Baseless(_)));
        if went_through && !is_baseless {
            let lost: Vec<_> = troubles
                .difference(&before)
                .filter(|trouble| matches!(trouble, Trouble::UpdateOfADeletedRow(_)))
                .collect();
            assert!(lost.is_empty(), "wrong: merged without a word, despite {lost:?}");
        } else {
            me.top.try_git(&["rebase", "--abort"]);
            me.top.git(&["reset", "-q", "--hard", &start]);
        }
        me.top.try_git(&["cherry-pick", "--quit"]);
        self.pull(me);
        went_through && !is_baseless
    }

    /// Deals with one stop of git's, and says whether the merge can go on.
    fn resolve(&mut self, me: &Person, ran: &Ran) -> bool {
        let unmerged = me.lines(&["diff", "--name-only", "--diff-filter=U"]);
        assert!(!unmerged.is_empty(), "{ran:#?}");
        if unmerged.iter().any(|path| !path.ends_with("db.json")) {
            return false;
        }
        let said = ran.said();
        if said.contains("error: cannot merge:") || said.contains("error: both sides") {
            return self.settle(me, &said);
        }
        // Git did not see that the manifest had moved.
        assert!(["modify/delete", "rename/delete", "was moved"].iter().any(|sign| said.contains(sign)), "{ran:#?}");
        let merged = me.home().try_db(&["merge"]);
        self.tally.right += usize::from(merged.code == Some(0));
        merged.code == Some(0) || self.settle(me, &merged.said())
    }

    fn switch(&mut self, me: &mut Person, args: &[&str]) {
        println!("  git switch {}", args.join(" "));
        me.top.git(&[&["switch", "-q"], args].concat());
        self.pull(me);
    }

    fn publish(&mut self, me: &mut Person, branch: &str) {
        if branch != "main" {
            me.top.git(&["push", "-q", "--force", "origin", "HEAD"]);
        } else if self.rng.u8(..12) == 0 {
            me.top.git(&["push", "-q", "--force", "origin", "main"]);
        } else if self.merge(me, &["merge", "origin/main"]) {
            me.top.git(&["push", "-q", "origin", "main"]);
        }
    }

    fn migrate(&mut self, me: &mut Person) {
        let (number, home) = (self.model.edits.len(), me.home());
        if self.model.edits.iter().filter(|edit| matches!(edit, Edit::Migration)).count() < 3 {
            let column = if self.rng.bool() { format!("ALTER TABLE child ADD c{number};") } else { String::new() };
            home.write(
                &format!(".stencila/migrations/app/{number}_tenfold.sql"),
                format!("{column} UPDATE parent SET amount = amount * 10; -- {}", number.to_string().repeat(40)),
            );
            println!("    {number}: migration");
            home.db(&["migrate"]);
            me.unpushed.insert(self.model.add(Edit::Migration));
            self.commit(me, &[]);
        }
    }

    fn step(&mut self, me: &mut Person) {
        me.top.git(&["fetch", "-q", "--prune"]);
        let branch = me.lines(&["branch", "--show-current"]).remove(0);
        let mut others = me.lines(&[
            "for-each-ref",
            "--format=%(refname:short)",
            "refs/heads",
            "refs/remotes/origin/main",
            "refs/remotes/origin/topic*",
        ]);
        others.retain(|other| *other != branch);
        let other = self.pick(&others).unwrap();
        let action = self.rng.u8(..40);
        println!("{} on {branch}: {action}", me.top.root.file_name().unwrap().display());
        match action {
            0..=2 => self.edit(me),
            3..=11 => {
                self.edit(me);
                self.commit(me, &[]);
                if self.rng.bool() {
                    self.publish(me, &branch);
                }
            }
            12 | 13 if me.lines(&["rev-list", "HEAD"]).len() > 1 => {
                self.edit(me);
                self.commit(me, &["--amend"]);
            }
            14..=16 => {
                self.branches += 1;
                let from = if self.rng.bool() { "HEAD" } else { &other };
                self.switch(me, &["--no-track", "-c", &format!("topic{}", self.branches), from]);
            }
            17 | 18 => {
                let own = self.pick(&me.lines(&["branch", "--format=%(refname:short)"])).unwrap();
                self.switch(me, &[&own]);
            }
            19..=21 => drop(self.merge(me, &["merge", &other])),
            22..=25 => drop(self.merge(me, &["merge", "--squash", &other])),
            26..=28 => drop(self.merge(me, &["rebase", "--empty=drop", &other])),
            29..=31 => {
                if let Some(commit) = self.pick(&me.lines(&["rev-list", "--no-merges", "-4", &other, "--", "edits"])) {
                    self.merge(me, &["cherry-pick", &commit]);
                }
            }
            32 | 33 => {
                if let Some(commit) = self.pick(&me.lines(&["rev-list", "--no-merges", "-3", "HEAD", "--", "edits"])) {
                    self.merge(me, &["revert", "--no-edit", &commit]);
                }
            }
            34 => {
                self.edit(me);
                self.push(me);
                if me.top.git(&["stash"]).said().contains("Saved") {
                    self.pull(me);
                    self.merge(me, &["merge", &other]);
                    self.merge(me, &["stash", "apply"]);
                    me.top.git(&["stash", "drop", "-q"]);
                }
            }
            35 if !other.starts_with("origin/") => {
                // Each of two branches merges the other as it was, which gives them two merge bases.
                let was = me.lines(&["rev-parse", "HEAD"]).remove(0);
                for (merging, then) in [(&other, &other), (&was, &branch)] {
                    self.merge(me, &["merge", merging]);
                    self.edit(me);
                    self.commit(me, &[]);
                    self.switch(me, &[then]);
                }
                self.merge(me, &["merge", &other]);
            }
            36 if other.contains("topic") => {
                println!("  forgets {other}");
                match other.strip_prefix("origin/") {
                    Some(name) => me.top.git(&["push", "-q", "origin", "--delete", name]),
                    None => me.top.git(&["branch", "-qD", &other]),
                };
                me.top.git(&["reflog", "expire", "--expire=all", "--all"]);
            }
            37 => self.migrate(me),
            38 if !self.has_moved && self.rng.bool() => {
                println!("  moves the workspace");
                self.has_moved = true;
                me.top.git(&["mv", HOMES[0], HOMES[1]]);
                self.commit(me, &[]);
                self.publish(me, &branch);
            }
            _ => self.publish(me, &branch),
        }
    }
}

#[test]
fn every_merge_is_right_or_stops_for_a_cause() {
    let mut tally = Tally::default();
    for seed in seeds(4) {
        let team = Team::new();
        let first = Person { top: team.checkout(&[]), unpushed: Edits::new() };
        first.top.git(&["config", "--global", "merge.directoryRenames", "true"]);
        first.top.write("service/.stencila/db.toml", format!("max_changesets = 5\nformat = {}\n", 1 + seed % 2));
        first.home().db(&["init", "--remote", team.store.to_str().unwrap()]);
        first.home().publish(SCHEMA);
        let mut people = vec![first];
        for _ in 0..2 {
            let person = Person { top: team.checkout(&[]), unpushed: Edits::new() };
            person.home().db(&["init"]);
            person.home().db(&["pull"]);
            people.push(person);
        }
        let mut simulation = Simulation {
            rng: Rng::with_seed(seed),
            model: Model::default(),
            tally: &mut tally,
            branches: 0,
            has_moved: false,
        };
        for _ in 0..70 {
            let who = simulation.rng.usize(..3);
            simulation.step(&mut people[who]);
        }
    }
    println!("{tally:?}");
    assert!(tally.right > 0);
}
