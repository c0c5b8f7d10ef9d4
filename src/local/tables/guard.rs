//! What a push checks, so that no local row leaves by another door.
//!
//! A checkout can take a table off the list in `db.toml`, and a migration can rename one. So the clone
//! remembers every pattern that it has seen, and shares such rows only when its own user says so.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::emptying::with_rows;
use super::{has, matching, sources};
use crate::diff::{Comparison, Side};
use crate::error::{Error, OnFile, Result, if_present};
use crate::sqlite::{Kind, State};
use crate::system;
use crate::util::{durable, text};
use crate::workspace::{Database, settings};

#[derive(Default, Clone, PartialEq, Serialize, Deserialize)]
struct Memory {
    patterns: BTreeSet<String>,
    /// The tables that the user has said to share all the same, in lower case.
    shared: BTreeSet<String>,
}

impl Memory {
    fn path(db: &Database) -> PathBuf {
        db.undo_dir().join("local-tables.json")
    }

    fn read(db: &Database) -> Result<Self> {
        let path = Self::path(db);
        let Some(bytes) = if_present(fs::read(&path)).on("read", &path)? else { return Ok(Self::default()) };
        serde_json::from_slice(&bytes).map_err(|_| {
            Error::failed(
                format!("{} is damaged", path.display()),
                "Check `local_tables` in .stencila/db.toml, then delete that file.",
            )
        })
    }

    fn update(db: &Database, change: impl FnOnce(&mut Self)) -> Result<Self> {
        let (old, path) = (Self::read(db)?, Self::path(db));
        let mut new = old.clone();
        change(&mut new);
        if new != old {
            durable::write(&path, &serde_json::to_vec(&new).map_err(std::io::Error::from)?, durable::parent(&path))?;
        }
        Ok(new)
    }
}

/// Notes the patterns that the settings have now.
pub(crate) fn remember(db: &Database) -> Result<()> {
    let patterns = &db.workspace.settings.local_tables;
    if patterns.is_empty() || !system::is_writable(&db.workspace.dir) {
        return Ok(());
    }
    let note = |memory: &mut Memory| {
        memory.patterns.extend(patterns.iter().cloned());
        memory.shared.retain(|table| !patterns.iter().any(|pattern| text::matches_pattern(pattern, table)));
    };
    Memory::update(db, note).map(drop)
}

/// Fails unless the live database may be pushed. `share` are the tables that the user has just said to share.
pub(crate) fn check(db: &Database, live: &State, share: &[String]) -> Result<()> {
    let (settings, memory) = (&db.workspace.settings, Memory::read(db)?);
    if memory.patterns.is_empty() && settings.local_tables.is_empty() {
        return Ok(());
    }
    let side = Side::of(live)?;
    let local = matching(&settings.local_tables, &side.schema);
    check_independence(&side, &local)?;
    let was_unlisted = memory.patterns.iter().any(|pattern| !settings.local_tables.contains(pattern));
    let removed_here = if was_unlisted { removed_in_the_work_tree(db) } else { Vec::new() };
    let memory = Memory::update(db, |memory| {
        memory.patterns.retain(|pattern| !removed_here.contains(pattern));
        memory.shared.extend(share.iter().map(|table| table.to_ascii_lowercase()));
    })?;
    let mut unlisted = matching(&Vec::from_iter(memory.patterns), &side.schema);
    unlisted.retain(|table| !has(&local, table) && !memory.shared.contains(&table.to_ascii_lowercase()));
    match with_rows(live, &unlisted)?.first() {
        Some(table) => Err(refusal(table, "has been a local table in this clone, and db.toml does not list it now")),
        None => Ok(()),
    }
}

/// The patterns that the last commit has, and that the user has taken out since.
fn removed_in_the_work_tree(db: &Database) -> Vec<String> {
    let workspace = db.workspace;
    let committed =
        workspace.git().and_then(|git| settings::File::in_commit(git, "HEAD", &git.relative(&workspace.dir)).ok());
    let mut patterns = committed.and_then(|file| file.local_tables).unwrap_or_default();
    patterns.retain(|pattern| !workspace.settings.local_tables.contains(pattern));
    patterns
}

/// Fails if a new shared table has rows and looks like a local one that is gone.
pub(crate) fn check_renames(db: &Database, since_the_last_push: &Comparison) -> Result<()> {
    let (old, new) = (&since_the_last_push.old, &since_the_last_push.new);
    let mut gone = matching(&db.workspace.settings.local_tables, &old.schema);
    gone.retain(|name| new.schema.named(name).is_none());
    for name in gone {
        let (Some(before), shared) = (old.readable(&name)?, Memory::read(db)?.shared) else { continue };
        for made in new.schema.objects.iter().filter(|object| old.schema.counterpart(object).is_none()) {
            let Some(after) = new.readable(&made.name)?.filter(|_| !shared.contains(&made.name.to_ascii_lowercase()))
            else {
                continue;
            };
            let kept = before.declared().iter().filter(|column| after.column(&column.name).is_some()).count();
            let is_alike = 2 * kept > before.declared().len() || kept > 0 && before.root == after.root;
            if is_alike && !with_rows(new.state, std::slice::from_ref(&made.name))?.is_empty() {
                return Err(refusal(&made.name, &format!("looks like the local table {name} under a new name")));
            }
        }
    }
    Ok(())
}

fn refusal(table: &str, why: &str) -> Error {
    Error::stopped(
        format!("{table} {why}, so a push would upload its rows"),
        format!(
            "Add it to `local_tables` in .stencila/db.toml. If its rows are to be shared, run `db push --share {}`.",
            text::shell_word(table)
        ),
    )
}

/// Other clones lack the local rows, so nothing shared may depend on them.
fn check_independence(side: &Side, local: &[String]) -> Result<()> {
    let unfit = |what: String| {
        Error::failed(what, "Change `local_tables` in .stencila/db.toml, so that both are local or neither is.")
    };
    if has(local, "_migrations") {
        return Err(Error::failed(
            "_migrations cannot be a local table",
            "Change `local_tables` in .stencila/db.toml so that it does not match.",
        ));
    }
    for table in side.schema.of_kind(Kind::Table).filter(|table| !local.is_empty() && !has(local, &table.name)) {
        if let Some(key) = side.foreign_keys(&table.name)?.iter().find(|key| has(local, &key.parent)) {
            return Err(unfit(format!("the shared table {} refers to the local table {}", table.name, key.parent)));
        }
    }
    for index in side.schema.of_kind(Kind::VirtualTable).filter(|index| has(local, &index.name)) {
        if let Some(source) = sources(&side.schema, index).iter().find(|source| !has(local, source)) {
            return Err(unfit(format!("the local table {} is an index of the shared table {source}", index.name)));
        }
    }
    Ok(())
}
