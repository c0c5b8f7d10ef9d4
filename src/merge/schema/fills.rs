//! New columns that one side filled with one value, which rows from the other side are to get too.

use crate::diff::{Comparison, Side, default_value};
use crate::error::Result;
use crate::merge::Prefer;
use crate::merge::rules::{ColumnRule, Finding, Rule, names};
use crate::merge::work::Work;
use crate::sqlite::tokens::{self, Definition};
use crate::sqlite::{Keying, Kind, Table, Value, quote};

/// Makes each such value the column's default in the blueprint, though not in the merged schema.
pub(crate) fn find(work: &mut Work) -> Result<()> {
    let mut filled = Vec::new();
    for object in work.blueprint.schema.of_kind(Kind::Table) {
        if work.base().schema.counterpart(object).is_none_or(|before| before == object) {
            continue;
        }
        let Some(mut table) = work.blueprint.table(&object.name)? else { continue };
        for at in 0..table.columns.len() {
            if let Some(value) = filling(work, &table, at)? {
                table.columns[at].default = Some(value.shortened(usize::MAX));
            }
        }
        filled.push(table);
    }
    for table in filled {
        work.blueprint.describe_as(table);
    }
    Ok(())
}

fn filling(work: &Work, table: &Table, at: usize) -> Result<Option<Value>> {
    let column = &table.columns[at];
    let (owner, arriving) = match work.adder_of(&table.name, &column.name)? {
        Some(Prefer::Local) => (work.local(), &work.base_to_remote),
        Some(Prefer::Remote) => (work.remote(), &work.base_to_local),
        _ => return Ok(None),
    };
    if let Some((value, _)) = work.rules.fill(&table.name, &column.name) {
        return Ok(Some(from_toml(value)));
    }
    if column.key_place > 0 || !inserts(arriving, &table.name)? {
        return Ok(None);
    }
    let old_rows = old_rows(work, table)?;
    if column.default.is_some() || !is_not_null(table, &column.name) {
        doubt_the_default(work, owner, table, at, &old_rows)?;
        return Ok(None);
    }
    let sql = format!("SELECT min({0}), max({0}), count(*) {old_rows}", quote(&column.name));
    let [lowest, highest, count] = &owner.state.conn.rows(&sql, &[])?.concat()[..] else { return Ok(None) };
    let rule = Rule::Fill(column.name.clone(), to_toml(lowest));
    // One row's value may as well have been worked out from that row.
    let is_plain = *lowest == Value::Integer(0) || *lowest == "".into();
    if lowest == highest && (count.integer() > Some(1) || is_plain) {
        work.rules.applied(&Finding::inferred(&table.name, rule, "every older row got that value"));
        return Ok(Some(lowest.clone()));
    }
    work.rules.doubt(
        &table.name,
        format!(
            "one side added the NOT NULL column {}.{}, and the other side's new rows have no value for it",
            table.name, column.name
        ),
        vec![(rule, "they are all to get one value, such as that")],
    );
    Ok(None)
}

/// The FROM and WHERE of the rows that a backfill reached. Those added since say nothing about it.
fn old_rows(work: &Work, table: &Table) -> Result<String> {
    let name = quote(&table.name);
    let has_same_ids = work.base().table(&table.name)?.is_some_and(|before| before.rowid_name == table.rowid_name);
    let Some(id) = table.rowid_name.as_deref().filter(|_| table.keying == Keying::Rowid && has_same_ids) else {
        return Ok(format!("FROM main.{name} WHERE true"));
    };
    let highest = work.base().state.conn.integer(&format!("SELECT max({}) FROM main.{name}", quote(id)))?;
    Ok(format!("FROM main.{name} WHERE {} <= {highest}", quote(id)))
}

/// A column that may be left out was backfilled if no older row still has its default. Arriving
/// rows have missed that.
fn doubt_the_default(work: &Work, owner: &Side, table: &Table, at: usize, old_rows: &str) -> Result<()> {
    // Fewer rows may all have been edited by hand.
    let fewest = if has_run_a_migration(work) { 2 } else { 3 };
    let (column, conn) = (&table.columns[at].name, &owner.state.conn);
    let Some(default) = default_value(table, at)? else { return Ok(()) };
    if work.rules.column(&table.name, column).is_some() {
        return Ok(());
    }
    let values = conn.rows(&format!("SELECT {} {old_rows} LIMIT {fewest}", quote(column)), &[])?.concat();
    let with_the_default = format!("SELECT 1 {old_rows} AND {} IS ? COLLATE BINARY LIMIT 1", quote(column));
    if values.len() == fewest && conn.rows(&with_the_default, &[default])?.is_empty() {
        work.rules.doubt(
            &table.name,
            format!(
                "one side added {}.{column} and filled it in every row, but not in the other side's new rows",
                table.name
            ),
            vec![
                (Rule::Fill(column.clone(), to_toml(&values[0])), "they are all to get one value, such as that"),
                (Rule::Column(column.clone(), ColumnRule::Conflict), "they may have its default until you fill them"),
            ],
        );
    }
    Ok(())
}

/// Whether a side has written to a table in which a framework lists the migrations that it has run.
fn has_run_a_migration(work: &Work) -> bool {
    work.touched_locally.union(&work.touched_remotely).any(|table| names::has_any(table, "migration alembic flyway"))
}

fn is_not_null(table: &Table, column: &str) -> bool {
    let definition = Definition::parse(&table.sql);
    let Some((_, sql)) = definition.columns.iter().find(|(name, _)| name.eq_ignore_ascii_case(column)) else {
        return false;
    };
    tokens::canonical(sql).windows(2).any(|words| words == ["not", "null"])
}

fn inserts(changes: &Comparison, name: &str) -> Result<bool> {
    let (Some(shape), mut found) = (changes.shape(name)?, false) else { return Ok(false) };
    changes.rows(&shape, &mut |old, _| {
        found |= old.is_none();
        Ok(())
    })?;
    Ok(found)
}

fn from_toml(value: &toml::Value) -> Value {
    match value {
        toml::Value::Integer(number) => Value::Integer(*number),
        toml::Value::Float(number) => Value::Real(*number),
        toml::Value::Boolean(is_set) => Value::Integer(i64::from(*is_set)),
        toml::Value::String(text) => text.as_str().into(),
        other => other.to_string().as_str().into(),
    }
}

fn to_toml(value: &Value) -> toml::Value {
    match value {
        Value::Integer(number) => (*number).into(),
        Value::Real(number) => (*number).into(),
        other => other.name().into(),
    }
}
