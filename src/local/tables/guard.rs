//! What a push checks, so that no local row leaves by another door.

use super::emptying::with_rows;
use super::memory::Memory;
use super::{has, matching, sources};
use crate::diff::Side;
use crate::error::{Error, Result};
use crate::sqlite::{Kind, Object, State};
use crate::util::text;
use crate::workspace::Database;

const WAS_LOCAL: &str = "has been a local table in this clone, and db.toml does not list it now";

/// Fails unless the live database may be pushed. `head` gives the manifest's state.
pub(crate) fn check(db: &Database, live: &State, head: Option<impl FnOnce() -> Result<State>>) -> Result<()> {
    let (listed, memory) = (&db.workspace.settings.local_tables, Memory::read(db)?);
    if listed.is_empty() && memory.unlisted(db).is_empty() {
        return Ok(());
    }
    let side = Side::of(live)?;
    check_independence(&side, &matching(listed, &side.schema))?;
    if let Some(table) = with_rows(live, &super::unlisted(db, &memory, &memory.unlisted(db), &side.schema))?.first() {
        return Err(refusal(table, WAS_LOCAL, "upload its rows"));
    }
    let (Some(head), holding) = (head, memory.holding(db)) else { return Ok(()) };
    if holding.is_empty() {
        return Ok(());
    }
    // No pull has given a held table the pushed rows.
    let at_stake = match head() {
        Ok(head) => with_rows(&head, &super::unlisted(db, &memory, &holding, &head.schema()?))?,
        Err(_) => super::unlisted(db, &memory, &holding, &side.schema),
    };
    match at_stake.first() {
        Some(table) => Err(refusal(table, WAS_LOCAL, "delete the rows that others have pushed to it")),
        None => Ok(()),
    }
}

/// Fails if a shared table that `head` lacks looks like one of its local tables that is gone.
pub(crate) fn check_renames(db: &Database, head: &State, live: &State) -> Result<()> {
    let mut gone = super::of(db, head)?;
    if gone.is_empty() {
        return Ok(());
    }
    let (old, new) = (Side::of(head)?, Side::of(live)?);
    gone.retain(|name| new.schema.named(name).is_none());
    let (local, memory) = (super::of(db, live)?, Memory::read(db)?);
    let is_new_and_at_risk = |object: &&Object| {
        old.schema.counterpart(object).is_none() && !has(&local, &object.name) && !memory.is_shared(&object.name)
    };
    for name in gone {
        let Some(before) = old.readable(&name)? else { continue };
        for made in new.schema.objects.iter().filter(is_new_and_at_risk) {
            let Some(after) = new.readable(&made.name)? else { continue };
            let kept = before.declared().iter().filter(|column| after.column(&column.name).is_some()).count();
            if 2 * kept > before.declared().len() || kept > 0 && before.root == after.root {
                return Err(refusal(
                    &made.name,
                    &format!("looks like the local table {name} under a new name"),
                    "upload its rows",
                ));
            }
        }
    }
    Ok(())
}

/// Where the last push cannot be read, only a pattern that matches nothing shows a rename.
pub(crate) fn check_none_is_missing(db: &Database, live: &State) -> Result<()> {
    let schema = live.schema()?;
    let matches_nothing = |pattern: &&String| matching(std::slice::from_ref(pattern), &schema).is_empty();
    match db.workspace.settings.local_tables.iter().find(matches_nothing) {
        Some(pattern) => Err(Error::stopped(
            format!(
                "no table matches the local table {pattern}, and the last push cannot be read to see whether it was renamed"
            ),
            "Correct `local_tables` in .stencila/db.toml, or take that name out. Then run the command again.",
        )),
        None => Ok(()),
    }
}

fn refusal(table: &str, why: &str, harm: &str) -> Error {
    Error::stopped(
        format!("{table} {why}, so a push would {harm}"),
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
