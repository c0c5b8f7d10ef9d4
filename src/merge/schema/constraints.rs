//! The CHECK constraints, references and stated checks that a merge could have newly broken.
//!
//! SQLite has already enforced UNIQUE and NOT NULL on the way in.

use super::nested_sets;
use crate::diff::Side;
use crate::error::{Complaint, Error, Result, unless_unfit};
use crate::merge::ids::Links;
use crate::merge::rules::ids::Tally;
use crate::merge::rules::{Rule, names, queries};
use crate::merge::staging::Staged;
use crate::merge::work::{Work, broken};
use crate::sqlite::tokens::{self, Token};
use crate::sqlite::{ForeignKey, Keying, Kind, Row, State, Table, Value, quote, quote_all};

pub(crate) fn check(work: &Work, links: &Links, staged: &mut [Staged]) -> Result<()> {
    let result = Side::of(work.result)?;
    for object in result.schema.of_kind(Kind::Table) {
        let staged = staged.iter_mut().find(|table| table.shape.name == object.name);
        let redefined = work.policy.mending.is_some()
            || work
                .remote()
                .schema
                .counterpart(object)
                .is_some_and(|remote| checks(&remote.sql) != checks(&object.sql));
        if let Some(table) = result.table(&object.name)?.filter(|_| redefined || staged.is_some()) {
            check_rows(work, &table, staged.filter(|_| !redefined))?;
            if work.is_touched_by_both(&table.name) && work.policy.mending.is_none() {
                nested_sets::check(work, &result, &table)?;
            }
        }
    }
    for key in &links.foreign_keys {
        if key.is_declared || is_kept(work, key)? {
            check_references(work, &result, key, staged)?;
        }
    }
    Ok(())
}

/// Whether the application keeps an undeclared reference whole, as it does not in a log.
fn is_kept(work: &Work, key: &ForeignKey) -> Result<bool> {
    let is_a_log = names::has_any(&key.child, "log audit history event version activity");
    let has_ids = work.blueprint.table(&key.parent)?.is_some_and(|parent| parent.keying == Keying::Rowid);
    if !has_ids || !work.rules.settles_reference(&key.child, &key.columns[0]) && is_a_log {
        return Ok(false);
    }
    Ok(key.when.is_some()
        || Tally::of_column(&[work.local(), work.remote()], &key.child, &key.columns[0], &key.parent)?.is_all())
}

/// Runs the queries that must return no row. `result` has no extension loaded.
pub(crate) fn check_stated(work: &Work, result: &State) -> Result<()> {
    for finding in work.rules.all() {
        let Rule::Check(query) = &finding.rule else { continue };
        let row = queries::first_row(&result.conn, query, &[])
            .map_err(|error| queries::invalid(&finding.table, query, error))?;
        if let Some(row) = row {
            return Err(broken(format!(
                "the check `{query:.200}` of {} would return the row {}",
                finding.table,
                Value::key_text(&row)
            )));
        }
    }
    Ok(())
}

/// The expression of each CHECK constraint, in its parentheses.
fn checks(sql: &str) -> Vec<&str> {
    let all: Vec<Token> = tokens::scan(sql).collect();
    let expression = |at: usize| tokens::span(sql, &all[at + 1..all.len() - tokens::list(&all[at..]).1.len()]);
    (0..all.len()).filter(|&at| all[at].is("check")).map(expression).collect()
}

/// Checks the blended rows of a table, or all of them.
fn check_rows(work: &Work, table: &Table, mut staged: Option<&mut Staged>) -> Result<()> {
    for check in checks(&table.sql) {
        let failing = format!("SELECT {} FROM {} WHERE NOT {check}", quote_all(table.key_names()), quote(&table.name));
        let one = format!("{failing} AND {}", table.key_condition());
        let judge = |key: Vec<Value>| {
            let had = |side: &Side| side.schema.named(&table.name).is_some_and(|own| checks(&own.sql).contains(&check));
            for side in [work.local(), work.remote()] {
                if had(side) && finds_a_row(side, &one, &key)? {
                    return Ok(());
                }
            }
            Err(broken(format!("row {} of {} would break CHECK {check}", Value::key_text(&key), table.name)))
        };
        let Some(staged) = &mut staged else {
            let mut all = work.result.conn.prepare(&failing)?;
            std::iter::from_fn(|| all.next_row().transpose()).try_for_each(|key| judge(key?))?;
            continue;
        };
        if !staged.blended.is_empty() {
            let mut one = work.result.conn.prepare(&one)?;
            for row in staged.blended.rows()? {
                let key = row?.map(|row| table.key_of(&row.values)).unwrap_or_default();
                if let Some(failing) = one.first(&key)? {
                    judge(failing)?;
                }
            }
        }
    }
    Ok(())
}

/// A query that does not fit the side's schema finds none, and so excuses nothing.
fn finds_a_row(side: &Side, query: &str, parameters: &[Value]) -> Result<bool> {
    Ok(unless_unfit(side.state.conn.rows(query, parameters))?.is_some_and(|rows| !rows.is_empty()))
}

/// Whether either side has deleted a row that the key may refer to, or changed what it is referred to by.
fn has_lost_a_parent(work: &Work, key: &ForeignKey) -> Result<bool> {
    let mut found = false;
    for changes in [&work.base_to_local, &work.base_to_remote] {
        let Some(parent) = changes.shape(&key.parent)? else { continue };
        changes.rows(&parent, &mut |old, new| {
            found |= match (old, new) {
                (Some(old), Some(new)) => {
                    let mut places = key.parent_columns.iter().map(|name| parent.column(name));
                    places.any(|place| place.is_none_or(|at| old.values[at] != new.values[at]))
                }
                (old, _) => old.is_some(),
            };
            Ok(())
        })?;
    }
    Ok(found)
}

/// The condition that row `c` has a value for the key and no parent. The `+` leaves affinity and
/// collation to the parent, as SQLite's own check does.
fn orphaned(side: &Side, key: &ForeignKey) -> String {
    let mut terms: Vec<String> = key.columns.iter().map(|column| format!("c.{} IS NOT NULL", quote(column))).collect();
    if !key.is_declared {
        // Zero and the like stand for no row, and a list of ids is not looked into.
        let column = quote(&key.columns[0]);
        terms.push(format!(
            "CAST(c.{column} AS INTEGER) > 0 AND CAST(CAST(c.{column} AS INTEGER) AS TEXT) = CAST(c.{column} AS TEXT)"
        ));
        terms.extend(key.when.iter().map(|when| format!("({when}\n)")));
    }
    if side.schema.named(&key.parent).is_some() {
        let matches = key
            .parent_columns
            .iter()
            .zip(&key.columns)
            .map(|(parent, child)| format!("p.{} = +c.{}", quote(parent), quote(child)));
        terms.push(format!(
            "NOT EXISTS (SELECT 1 FROM main.{} AS p WHERE {})",
            quote(&key.parent),
            matches.collect::<Vec<_>>().join(" AND ")
        ));
    }
    terms.join(" AND ")
}

fn check_references(work: &Work, result: &Side, key: &ForeignKey, staged: &mut [Staged]) -> Result<()> {
    let Some(child) = result.table(&key.child)? else { return Ok(()) };
    let declares = |side: &Side| match side.table(&key.child)? {
        Some(_) => Ok::<_, Error>(Some(!key.is_declared || side.foreign_keys(&key.child)?.contains(key))),
        None => Ok(None),
    };
    let mut declaring = Vec::new();
    for side in [work.local(), work.remote()] {
        declaring.extend((declares(side)? == Some(true)).then_some(side));
    }
    // A mending script may have written to any row.
    let declared_anew = declares(work.remote())? == Some(false) || work.policy.mending.is_some();
    let parent_dropped =
        result.schema.named(&key.parent).is_none() && work.remote().schema.named(&key.parent).is_some();
    let touched = staged
        .iter()
        .any(|table| [&key.child, &key.parent].iter().any(|name| table.shape.name.eq_ignore_ascii_case(name)));
    let columns: Vec<String> = key.columns.iter().map(|column| format!("c.{}", quote(column))).collect();
    let keys: Vec<String> = child.key_names().iter().map(|name| format!("c.{}", quote(name))).collect();
    let mut orphans = format!(
        "SELECT {} FROM main.{} AS c WHERE {}",
        [&columns[..], &keys].concat().join(", "),
        quote(&key.child),
        orphaned(result, key)
    );
    if !(touched || declared_anew || parent_dropped) {
        return Ok(());
    }
    match work.result.conn.prepare(&orphans) {
        Ok(_) => {}
        // Only the application can compare these keys. Each side's rows still have their parents if none is gone.
        Err(error) if error.complaint() == Complaint::NeedsApplication => {
            return if declared_anew || has_lost_a_parent(work, key)? { Err(error) } else { Ok(()) };
        }
        // A key that names no real column is one that SQLite cannot enforce either.
        Err(error) if error.is_about_content() && !error.is_corrupt() => return Ok(()),
        Err(error) => return Err(error),
    }
    if !declared_anew && !parent_dropped {
        match gather_suspects(result, key, &child, staged)? {
            Suspects::None => return Ok(()),
            Suspects::Listed => orphans += &format!(" AND ({}) IN temp.suspects", columns.join(", ")),
            Suspects::All => {}
        }
    }

    let mut orphans = work.result.conn.prepare(&orphans)?;
    let mut excused = Vec::new();
    while let Some(mut value) = orphans.next_row()? {
        let row = value.split_off(columns.len());
        let same_value = columns.iter().map(|column| format!("{column} = ?")).collect::<Vec<_>>().join(" AND ");
        let mut is_excused = value == excused;
        for side in &declaring {
            let sql = format!(
                "SELECT 1 FROM main.{} AS c WHERE {same_value} AND {} LIMIT 1",
                quote(&key.child),
                orphaned(side, key)
            );
            is_excused = is_excused || finds_a_row(side, &sql, &value)?;
        }
        if !is_excused {
            let (row, columns) = (Value::key_text(&row), key.columns.join(", "));
            return Err(broken(format!(
                "row {row} of {} would break a foreign key: its {columns} refers to a row of {} that is not there",
                child.name, key.parent
            )));
        }
        excused = value;
    }
    Ok(())
}

enum Suspects {
    None,
    /// In `temp.suspects`.
    Listed,
    All,
}

/// Finds the values of a foreign key that the merge wrote to children or took from parents, and
/// that no parent has.
fn gather_suspects(result: &Side, key: &ForeignKey, child: &Table, staged: &mut [Staged]) -> Result<Suspects> {
    let conn = &result.state.conn;
    let declared = |name: &String| {
        child
            .column(name)
            .map(|at| &child.columns[at].declared_type)
            .filter(|kind| !kind.is_empty())
            .map(|kind| quote(kind))
    };
    let columns: Vec<String> =
        key.columns.iter().map(|name| format!("{} {}", quote(name), declared(name).unwrap_or_default())).collect();
    conn.run("DROP TABLE IF EXISTS temp.suspects")?;
    conn.run(&format!("CREATE TEMP TABLE suspects ({})", columns.join(", ")))?;
    let mut insert =
        conn.prepare(&format!("INSERT INTO temp.suspects VALUES ({})", vec!["?"; columns.len()].join(", ")))?;
    for (name, columns, is_parent) in [(&key.child, &key.columns, false), (&key.parent, &key.parent_columns, true)] {
        let Some(table) =
            staged.iter_mut().find(|table| table.shape.name.eq_ignore_ascii_case(name) && !table.written.is_empty())
        else {
            continue;
        };
        // A generated column is not among those written, and under a collation a child need not
        // spell its parent's key the same way.
        let collated = is_parent && tokens::scan(&table.shape.sql).any(|token| token.is("collate"));
        let Some(places) = columns.iter().map(|name| table.shape.column(name)).collect::<Option<Vec<usize>>>() else {
            return Ok(Suspects::All);
        };
        for change in table.written.pairs()? {
            let (before, after) = change?;
            let [before, after] = [before, after].map(|row: Option<Row>| {
                row.map(|row| places.iter().map(|&at| row.values[at].clone()).collect::<Vec<_>>())
            });
            match (before != after).then_some(if is_parent { before } else { after }).flatten() {
                Some(values) if collated && values.iter().any(|value| matches!(value, Value::Text(_))) => {
                    return Ok(Suspects::All);
                }
                Some(values) => insert.run(&values)?,
                None => {}
            }
        }
    }
    conn.run(&format!(
        "DELETE FROM temp.suspects AS c WHERE NOT ({})",
        orphaned(result, &ForeignKey { when: None, ..key.clone() })
    ))?;
    Ok(if conn.integer("SELECT EXISTS (SELECT 1 FROM temp.suspects)")? == 1 {
        Suspects::Listed
    } else {
        Suspects::None
    })
}
