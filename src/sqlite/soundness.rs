//! Whether a database's pages add up.

use super::btree::Pages;
use super::{Image, Kind, PageSet, Schema, State, quote};
use crate::error::{Error, Finding, Result};

/// What one of SQLite's checks finds wrong with an ordinary table, if anything. It cannot check a
/// table that needs the application's own functions or collations.
pub(crate) fn problem(state: &State, check: &str, table: &str) -> Result<Option<String>> {
    let found = match state.conn.rows(&format!("PRAGMA main.{check}({})", quote(table)), &[]) {
        Ok(rows) => rows.iter().map(|row| row[0].name() + "\n").collect(),
        Err(error) if error.is_corrupt() => error.reason(),
        Err(error) if error.is_about_content() => return Ok(None),
        Err(error) => return Err(error),
    };
    // A value that breaks a declared type or NOT NULL is the application's business.
    // So is the order of keys under a collation, which it may have replaced.
    for line in found.lines() {
        let is_damage = match Finding::of(line) {
            Finding::Nothing | Finding::UnfitValue => false,
            Finding::KeysOutOfOrder => {
                !state.schema()?.named(table).is_some_and(|table| table.sql.to_ascii_uppercase().contains("COLLATE"))
            }
            Finding::Damage => true,
        };
        if is_damage {
            return Ok(Some(format!("{table}: {line}")));
        }
    }
    Ok(None)
}

/// Has SQLite read every page.
pub(crate) fn check_all(state: &State) -> Result<()> {
    let schema = state.schema()?;
    let mut problems =
        schema.of_kind(Kind::Table).filter_map(|table| problem(state, "quick_check", &table.name).transpose());
    problems.next().transpose()?.map_or(Ok(()), |problem| Err(Error::corrupt(problem)))
}

/// A check at a fraction of the cost: that every tree can be walked, and has pages of the right
/// kind. Every leaf's first byte is read, unless it is among those known to be `of_a_tree`.
pub(crate) fn check_trees(image: &Image, schema: &Schema, of_a_tree: &PageSet) -> Result<()> {
    let file = Pages::new(image)?;
    let check = |number: u32, _| if of_a_tree.contains(number) { Ok(()) } else { file.check_kind(number) };
    schema.roots.iter().try_for_each(|root| file.walk(*root, check))
}

/// For a database that is sound but for its `changed` pages: that every tree can be walked, and
/// every cell of those pages read.
fn check_pages(image: &Image, schema: &Schema, changed: &PageSet) -> Result<()> {
    let file = Pages::new(image)?;
    for root in &schema.roots {
        let wanted = file.tree(*root)?.intersection(changed);
        if !wanted.is_empty() {
            file.walk_among(*root, &wanted, |number, _| file.overflow(number, |_| {}))?;
        }
    }
    Ok(())
}

/// As [`check_pages`], for a fork of a sound database. Only the pages that it wrote, and those that
/// were in no tree before, are read.
pub(crate) fn check_fork(fork: &Image) -> Result<()> {
    let schema = State::open(fork.clone())?.schema()?;
    let Some(mut suspects) = fork.written_pages() else { return check_trees(fork, &schema, &PageSet::default()) };
    let (before, mut in_trees) = (Pages::new(fork.root())?, PageSet::default());
    for root in State::open(fork.root().clone())?.schema()?.roots {
        in_trees.add_all(&before.tree(root)?);
    }
    for number in (1..=before.count).filter(|number| !in_trees.contains(*number)) {
        suspects.insert(number);
    }
    check_pages(fork, &schema, &suspects)
}
