//! Following the tables and columns that one side renamed, by renaming them in the other two states.
//!
//! SQLite's own `ALTER TABLE` does it, so foreign keys, indexes, views and triggers follow as well.

use std::collections::BTreeMap;

use crate::diff::Comparison;
use crate::error::Result;
use crate::merge::work::misfit;
use crate::merge::{Lineage, Sides};
use crate::sqlite::{Kind, State, Table, quote};

/// New names by old ones, which are in lower case.
type Names = BTreeMap<String, String>;

/// What one side renamed. Tables go by their names in the base.
#[derive(Default, Clone)]
struct Renames {
    tables: Names,
    /// Those of `tables` whose old names other tables have taken.
    displaced: Vec<String>,
    columns: BTreeMap<String, Names>,
}

/// The base and the two sides with one name for each thing, and their births; `None` if they have that already.
pub(crate) fn follow(sides: &Sides, lineage: &Lineage) -> Result<Option<([State; 3], Lineage)>> {
    let (local, remote) = (find(sides.base, sides.local, sides.remote)?, find(sides.base, sides.remote, sides.local)?);
    if local.is_empty() && remote.is_empty() {
        return Ok(None);
    }
    for side in [sides.local, sides.remote] {
        if Comparison::new(sides.base, side)?.is_same()? {
            return Ok(None);
        }
    }
    let all = local.joined_with(&remote)?;
    let states = [
        apply(sides.base, &all, &Renames::default())?,
        apply(sides.local, &all, &local)?,
        apply(sides.remote, &all, &remote)?,
    ];
    let mut lineage = lineage.clone();
    for births in [&mut lineage.base, &mut lineage.local, &mut lineage.remote] {
        // A push records no displaced table, so the births under those names are mixed up.
        for old in &all.displaced {
            births.forget(old);
            births.forget(&all.tables[old].to_ascii_lowercase());
        }
        births.follow(&all.tables);
    }
    Ok(Some((states, lineage)))
}

fn find(base: &State, side: &State, other: &State) -> Result<Renames> {
    let changes = Comparison::of_every_row(base, side)?;
    let (old, new) = (&changes.old.schema, &changes.new.schema);
    let mut renames = Renames::default();
    if old
        .of_kind(Kind::Table)
        .all(|table| new.counterpart(table).is_some_and(|now| now == table && now.root == table.root))
    {
        return Ok(renames);
    }
    let displaced = changes.displaced_tables()?;
    renames.displaced = displaced.keys().cloned().collect();
    for (before, after) in changes.renamed_tables()?.into_iter().chain(displaced) {
        renames.tables.insert(before, new.named(&after).map_or(after, |table| table.name.clone()));
    }
    for object in old
        .of_kind(Kind::Table)
        .filter(|object| new.counterpart(object) != Some(object) && old.shadow_owner(&object.name).is_none())
    {
        let name = object.name.to_ascii_lowercase();
        let (Some(before), Some(after)) =
            (changes.old.table(&name)?, changes.new.table(renames.tables.get(&name).unwrap_or(&name))?)
        else {
            continue;
        };
        match changes.renamed_columns(&before, &after)? {
            Some(columns) if columns.is_empty() => {}
            Some(columns) => drop(renames.columns.insert(name, columns)),
            None => {
                let others = Comparison::new(base, other)?;
                if others.new.schema.counterpart(object) == Some(object)
                    && fills_a_moved_column(other, &before, &after)?
                {
                    return Err(misfit(format!(
                        "one side seems to have swapped the names of columns in {}, and the other wrote to it",
                        object.name
                    )));
                }
            }
        }
    }
    Ok(renames)
}

impl Renames {
    fn is_empty(&self) -> bool {
        self.tables.is_empty() && self.columns.is_empty()
    }

    fn joined_with(&self, other: &Self) -> Result<Self> {
        let mut all = self.clone();
        join(&mut all.tables, &other.tables, "table ")?;
        for (table, columns) in &other.columns {
            join(all.columns.entry(table.clone()).or_default(), columns, &format!("column {table}."))?;
        }
        all.displaced.extend(other.displaced.iter().cloned());
        Ok(all)
    }
}

fn join(all: &mut Names, more: &Names, what: &str) -> Result<()> {
    for (old, new) in more {
        if let Some(other) = all.insert(old.clone(), new.clone()).filter(|other| !other.eq_ignore_ascii_case(new)) {
            return Err(misfit(format!("one side renamed {what}{old} to {other}, and the other to {new}")));
        }
    }
    Ok(())
}

/// A fork of a state that has had the renames `done`, with the rest of `all`.
fn apply(state: &State, all: &Renames, done: &Renames) -> Result<State> {
    let (state, none) = (state.fork()?, Names::new());
    let schema = state.schema()?;
    for (table, columns) in &all.columns {
        let Some(own) = schema.table(&state.conn, done.tables.get(table).unwrap_or(table))? else { continue };
        let is_due =
            |old: &str| own.column(old).is_some() && !done.columns.get(table).unwrap_or(&none).contains_key(old);
        let alter = |old: &str, new: &str| {
            format!("ALTER TABLE main.{} RENAME COLUMN {} TO {}", quote(&own.name), quote(old), quote(new))
        };
        rename(&state, columns, is_due, alter)?;
    }
    let is_due = |old: &str| schema.named(old).is_some() && !done.tables.contains_key(old);
    rename(&state, &all.tables, is_due, |old, new| {
        format!("ALTER TABLE main.{} RENAME TO {}", quote(old), quote(new))
    })?;
    Ok(state)
}

/// Each thing passes through a name of its own, since two may be trading theirs.
fn rename(
    state: &State,
    names: &Names,
    is_due: impl Fn(&str) -> bool,
    alter: impl Fn(&str, &str) -> String,
) -> Result<()> {
    let due: Vec<(&String, &String)> = names.iter().filter(|(old, _)| is_due(old)).collect();
    for is_arriving in [false, true] {
        for (number, (old, new)) in due.iter().enumerate() {
            let between = format!("db renames {number}");
            let sql = if is_arriving { alter(&between, new) } else { alter(old, &between) };
            state.conn.run(&sql).map_err(|error| match error.is_about_content() && !error.is_corrupt() {
                true => misfit(format!(
                    "one side renamed {old} to {new}, which cannot be done on the other: {}",
                    error.reason()
                )),
                false => error,
            })?;
        }
    }
    Ok(())
}

/// Whether a state whose table is as `before` has a value in a column that is elsewhere in `after`.
fn fills_a_moved_column(state: &State, before: &Table, after: &Table) -> Result<bool> {
    for (_, column) in before.columns.iter().enumerate().filter(|(at, column)| after.column(&column.name) != Some(*at))
    {
        let (table, column) = (quote(&before.name), quote(&column.name));
        if state.conn.integer(&format!("SELECT EXISTS (SELECT 1 FROM main.{table} WHERE {column} IS NOT NULL)"))? == 1 {
            return Ok(true);
        }
    }
    Ok(false)
}
