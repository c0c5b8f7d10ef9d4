//! The merged schema, and the edits that it leaves nowhere to go.

use std::collections::{HashMap, HashSet};

use crate::error::Result;
use crate::merge::work::{Work, choose, misfit};
use crate::sqlite::tokens::{self, Definition};
use crate::sqlite::{Kind, Object, Schema, State, Value, write_definition};

/// A piece of SQL, compared without regard to layout.
#[derive(Clone, Copy)]
struct Sql<'s>(&'s str);

impl PartialEq for Sql<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0 || tokens::canonical(self.0) == tokens::canonical(other.0)
    }
}

pub(crate) fn merge(base: &Schema, local: &Schema, remote: &Schema) -> Result<Vec<Object>> {
    let mut merged = Vec::new();
    for object in
        remote.objects.iter().chain(local.objects.iter().filter(|object| remote.counterpart(object).is_none()))
    {
        let versions = [base, local, remote].map(|schema| schema.counterpart(object));
        let [in_base, in_local, in_remote] = versions.map(|version| version.map(|version| Sql(&version.sql)));
        match (choose(in_base, in_local, in_remote), versions) {
            (Some(chosen), [_, local, remote]) => {
                merged.extend(if chosen == in_remote { remote } else { local }.cloned())
            }
            (None, [Some(base), Some(local), Some(remote)])
                if versions.iter().flatten().all(|version| version.kind == Kind::Table) =>
            {
                merged.push(Object { sql: merge_table(base, local, remote)?, ..remote.clone() });
            }
            (None, _) => return Err(clash(&format!("{} {}", object.kind.keyword(), object.name))),
        }
    }
    let tables: HashSet<String> = merged
        .iter()
        .filter(|table| table.kind != Kind::Trigger)
        .map(|table| table.name.to_ascii_lowercase())
        .collect();
    let has_table = |object: &Object| tables.contains(&object.table.to_ascii_lowercase());
    if let Some(stray) = merged.iter().find(|object| object.is_on(&object.table) && !has_table(object)) {
        return Err(misfit(format!(
            "one side made {} {}, and the other dropped {}",
            stray.kind.keyword(),
            stray.name,
            stray.table
        )));
    }
    Ok(merged)
}

fn clash(what: &str) -> crate::error::Error {
    misfit(format!("both sides changed {what}, in different ways"))
}

/// Merges two versions of a table, column by column and constraint by constraint.
fn merge_table(base: &Object, local: &Object, remote: &Object) -> Result<String> {
    let name = &remote.name;
    let versions = [base, local, remote].map(|object| Definition::parse(&object.sql));
    let [base, local, remote] = &versions;
    let options = choose(Sql(&base.options), Sql(&local.options), Sql(&remote.options))
        .ok_or_else(|| clash(&format!("table {name}")))?;
    let mut merged = Definition { columns: Vec::new(), constraints: Vec::new(), options: options.0.to_owned() };
    for (column, _) in remote.columns.iter().chain(&local.columns) {
        let [base, local, remote] = versions.each_ref().map(|version| {
            version.columns.iter().find(|(other, _)| other.eq_ignore_ascii_case(column)).map(|(_, sql)| Sql(sql))
        });
        let chosen = choose(base, local, remote).ok_or_else(|| clash(&format!("column {name}.{column}")))?;
        if !merged.columns.iter().any(|(other, _)| other.eq_ignore_ascii_case(column)) {
            merged.columns.extend(chosen.map(|sql| (column.clone(), sql.0.to_owned())));
        }
    }
    for constraint in remote.constraints.iter().chain(&local.constraints) {
        let has = |version: &Definition| version.constraints.iter().any(|other| Sql(other) == Sql(constraint));
        if choose(has(base), has(local), has(remote)) == Some(true) && !has(&merged) {
            merged.constraints.push(constraint.clone());
        }
    }
    Ok(merged.sql(name))
}

/// A database whose tables have the merged definitions, to ask SQLite what those mean.
pub(crate) fn blueprint(objects: &[Object], remote: &State) -> Result<State> {
    let (state, schema) = (remote.fork()?, remote.schema()?);
    // No row is read or written here, so any collation will do for the application's own.
    state.conn.accept_any_collation();
    let is_table = |object: &&Object| matches!(object.kind, Kind::Table | Kind::VirtualTable);
    let merged: HashMap<_, _> = objects.iter().map(|object| (object.id(), object)).collect();
    let outdated: Vec<&Object> =
        schema.objects.iter().filter(|object| merged.get(&object.id()) != Some(object)).collect();
    let outdated_names: Vec<&str> =
        outdated.iter().copied().filter(is_table).map(|table| table.name.as_str()).collect();
    // Forgetting an object is instant, where dropping it reads all of its pages.
    state.conn.run("PRAGMA writable_schema = ON")?;
    let mut forget = state.conn.prepare("DELETE FROM sqlite_schema WHERE name = ?1 OR tbl_name = ?1 COLLATE NOCASE")?;
    for name in outdated
        .iter()
        .filter(|object| object.kind != Kind::Trigger)
        .map(|object| object.name.as_str())
        .chain(outdated_names)
    {
        forget.run([&Value::Text(crate::sqlite::sql_bytes(name).into())])?;
    }
    drop(forget);
    state.conn.run("PRAGMA writable_schema = RESET")?;
    for object in objects.iter().filter(is_table).filter(|object| schema.counterpart(object) != Some(object)) {
        match object.kind {
            Kind::VirtualTable => write_definition(&state.conn, &object.name, Some(&object.sql)),
            _ => state.conn.run(&object.sql),
        }
        .map_err(|error| match error.is_about_content() {
            true => misfit(format!("the merged definition of {} cannot be used: {}", object.name, error.reason())),
            false => error,
        })?;
    }
    Ok(state)
}

/// Stops if one side wrote to a table or column that the other dropped.
pub(crate) fn check_nothing_stranded(work: &Work) -> Result<()> {
    for (changes, who, other) in [(&work.base_to_local, "local", "remote"), (&work.base_to_remote, "remote", "local")] {
        for name in changes.tables() {
            let merged = work.blueprint.table(name)?;
            let keeps = merged.as_ref().map(|merged| |column: &str| merged.column(column).is_some());
            if let Some(what) = changes.write_to_dropped(name, keeps)? {
                return Err(misfit(format!("the {who} side wrote to {what}, which the {other} side dropped")));
            }
        }
    }
    Ok(())
}
