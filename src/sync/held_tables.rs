//! The two ways in which a [held](crate::local::tables::memory) table stops being local.
//!
//! No pull has given such a table the pushed rows, so it is first given those, or shown to lack none.

use crate::chain::Chain;
use crate::diff::Comparison;
use crate::error::{Error, Result};
use crate::git;
use crate::local::install::{self, Locked, Method, Rewrite};
use crate::local::tables::memory::{self, Memory};
use crate::local::tables::{self, has};
use crate::merge::{self, Conflicts, Lineage, Policy, Sides};
use crate::migrate::Migrations;
use crate::sqlite::{Keying, Live, State};
use crate::states::States;
use crate::util::text;
use crate::workspace::{Database, settings};

/// Where there is no database, there are no rows to hold.
pub(super) fn let_go_of_all(db: &Database) -> Result<()> {
    memory::note_unused(db, &Memory::read(db)?.holding(db))
}

/// Lets a pull fill the held tables that are empty, both here and in the state of `base`.
pub(super) fn let_go_of_empty(db: &Database, live: &Live, states: &States, base: Option<&Chain>) -> Result<()> {
    let mut patterns = Memory::read(db)?.holding(db);
    if !patterns.is_empty() {
        patterns = those_without_rows(patterns, &live.view()?.state)?;
    }
    if let Some(base) = base.filter(|_| !patterns.is_empty()) {
        patterns = those_without_rows(patterns, &states.get(base)?)?;
    }
    memory::note_unused(db, &patterns)
}

fn those_without_rows(patterns: Vec<String>, state: &State) -> Result<Vec<String>> {
    let (schema, mut kept) = (state.schema()?, Vec::new());
    for pattern in patterns {
        if tables::with_rows(state, &tables::matching(std::slice::from_ref(&pattern), &schema))?.is_empty() {
            kept.push(pattern);
        }
    }
    Ok(kept)
}

/// Shares the tables that the user has `named`, or has just taken out of `db.toml`. `base` is the state
/// whose rows they are to get; `None` if they are to be pushed as they are.
pub(super) fn share(db: &Database, live: &Live, named: &[String], base: Option<&Chain>) -> Result<()> {
    let memory = Memory::read(db)?;
    let removed = removed_by_the_user(db, memory.unlisted(db))?;
    if named.is_empty() && removed.is_empty() {
        return Ok(());
    }
    if let Some(base) = base.filter(|_| !memory.holding(db).is_empty()) {
        let head = States::new(db).get(base)?;
        let is_chosen = |table: &str| has(named, table) || text::matches_any(&removed, table);
        let chosen = tables::with_indexes(&head.schema()?, is_chosen);
        let mut held = tables::unlisted(db, &memory, &memory.holding(db), &head.schema()?);
        held.retain(|table| has(&chosen, table));
        if !tables::with_rows(&head, &held)?.is_empty() {
            let plan = |locked: &Locked| {
                let result = with_pushed_rows(db, &head, locked.whole, &held)?;
                // Undoing this would leave a shared table without the pushed rows.
                Ok((Rewrite { method: Method::Unrecorded, ..Rewrite::to(result) }, ()))
            };
            install::rewrite(db, live, "push", plan)?;
        }
    }
    memory::note_shared(db, named, &removed)
}

/// Those of the `unlisted` patterns that git's index still has. Git's own commands change the index
/// too, or bring another manifest, so these were taken out by hand.
fn removed_by_the_user(db: &Database, mut unlisted: Vec<String>) -> Result<Vec<String>> {
    let Some(git) = db.workspace.git() else { return Ok(Vec::new()) };
    let manifest = git::literal(&git.relative(&db.manifest_path));
    if unlisted.is_empty()
        || git.query(&["diff", "--quiet", "--no-ext-diff", "--no-textconv", "--", &manifest])?.is_none()
    {
        return Ok(Vec::new());
    }
    // In git's notation, stage 0 is the index. Settings that cannot be read there leave every table local.
    let staged = settings::File::in_commit(git, ":0", &git.relative(&db.workspace.dir));
    let staged = staged.ok().and_then(|file| file.local_tables).unwrap_or_default();
    unlisted.retain(|pattern| staged.contains(pattern));
    Ok(unlisted)
}

/// Fails where it would take a guess to say which pushed rows a table lacks.
fn lacks_pushed_rows(head: &State, live: &State, held: &[String]) -> Result<bool> {
    let (comparison, mut lacks_some) = (Comparison::new(head, live)?, false);
    let mut visible = comparison.visible_tables()?;
    visible.retain(|(label, _)| has(held, label));
    let counted = comparison.summarise(visible.clone())?.tables;
    for (label, table) in visible {
        let Some(counts) = counted.get(&label) else { continue };
        if counts.updated > 0 || table.keying == Keying::Keyless && counts.inserted > 0 && counts.deleted > 0 {
            return Err(cannot_join(&label, "the two have different rows under one key or in one place"));
        }
        lacks_some |= counts.deleted > 0;
    }
    Ok(lacks_some)
}

fn with_pushed_rows(db: &Database, head: &State, live: &State, held: &[String]) -> Result<State> {
    let migrated = Migrations::read(db).catch_up(head, live)?;
    let (head, schema) = (migrated.as_ref().unwrap_or(head), live.schema()?);
    if let Some(table) = held.iter().find(|table| schema.named(table).is_none()) {
        return Err(cannot_join(table, "this database has no such table now"));
    }
    if !lacks_pushed_rows(head, live, held)? {
        return live.fork();
    }
    let sides = Sides { base: &*tables::without(head, held)?, local: live, remote: head };
    let lineage = Lineage { local_is_unpushed: true, ..Lineage::default() };
    let policy = Policy { rules: db.workspace.settings.rules.clone(), ..Policy::default() };
    let merge = || merge::merge(&sides, &lineage, &policy, &mut Conflicts::new(live.image.scratch()));
    match db.application().compute(&[head, live], merge, |outcome| &outcome.state) {
        Ok(outcome) => Ok(outcome.state),
        Err(error) if error.exit_code() == 3 => Err(cannot_join(&held[0], &error.reason())),
        Err(error) => Err(error),
    }
}

fn cannot_join(table: &str, why: &str) -> Error {
    Error::stopped(
        format!("this clone's rows of {table} cannot be put with the pushed ones: {why}"),
        format!(
            "Take back any renaming or dropping of the table or its columns, and delete your rows that clash with those which \
             `db query --rev HEAD` shows. Then push again. Or push yours in their place, with `db snapshot --force --share {}`.",
            text::shell_word(table)
        ),
    )
}
