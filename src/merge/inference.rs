//! Inferring the rules that must be known before any id is decided: references and serial keys.
//!
//! Only tables that a side has touched are read, and only their latest rows.

use super::feeds::Feed;
use super::rules::search::Search;
use super::rules::side_tables::{self, Verdict};
use super::rules::{Finding, Reference, Rule, generic_ids, ids, queries, references};
use super::work::Work;
use crate::error::Result;
use crate::sqlite::{Keying, Kind, Object, Table, quote, tokens};

pub(super) fn infer(work: &mut Work, feeds: &[Feed]) -> Result<()> {
    check_conditions(work)?;
    let sides = [work.local(), work.remote()];
    let (search, mut found) = (Search::new(&work.blueprint, &sides), Vec::new());
    for object in
        work.blueprint.schema.objects.iter().filter(|object| work.blueprint.schema.shadow_owner(&object.name).is_none())
    {
        if object.kind == Kind::VirtualTable
            && work.is_touched_locally(&object.name)
            && feeds.iter().all(|feed| feed.index != object.name)
        {
            found.extend(of_virtual_table(work, &search, object)?);
        }
        let table = match object.kind {
            Kind::Table => work.blueprint.table(&object.name)?,
            Kind::VirtualTable => work.local().readable(&object.name)?,
            _ => None,
        };
        if let Some(table) = table {
            found.extend(references(work, &search, &table)?);
            found.extend(serial_key(work, &table)?);
        }
    }
    for finding in found {
        work.rules.add(finding);
    }
    Ok(())
}

/// A stated condition must run without the extensions, whose functions a tracked file may not call.
fn check_conditions(work: &Work) -> Result<()> {
    for finding in work.rules.all() {
        if let Rule::Reference(Reference { when: Some(when), .. }) = &finding.rule {
            let query = format!("SELECT ({when}\n) FROM main.{} AS c LIMIT 0", quote(&finding.table));
            let plain = work.blueprint.state.plain()?;
            queries::first_row(&plain.conn, &query, &[])
                .map_err(|error| queries::invalid(&finding.table, when, error))?;
        }
    }
    Ok(())
}

fn has_other_ids(work: &Work, table: &str) -> bool {
    work.counterparts.contains_key(&table.to_ascii_lowercase())
}

fn references(work: &Work, search: &Search, child: &Table) -> Result<Vec<Finding>> {
    let (mut found, child_is_touched) = (Vec::new(), work.is_touched(&child.name));
    if !child_is_touched && work.counterparts.is_empty() {
        return Ok(found);
    }
    let declared = work.blueprint.foreign_keys(&child.name)?;
    for column in child.declared().iter().map(|column| &column.name) {
        let is_declared = declared.iter().any(|key| key.columns.contains(&column.to_ascii_lowercase()));
        if !is_declared && !work.rules.settles_reference(&child.name, column) {
            // A key that is also a reference is never serial, whatever happened to its parent.
            let is_the_key = child.rowid_name.as_ref() == Some(column);
            let matters = |parent: &str| {
                has_other_ids(work, parent) || child_is_touched && (is_the_key || work.is_touched(parent))
            };
            let by_name = references::find(search, child, column, &matters)?;
            if by_name.is_empty() && !is_the_key {
                found.extend(generic_reference(work, search, child, column)?);
            }
            found.extend(by_name);
        }
    }
    Ok(found)
}

fn generic_reference(work: &Work, search: &Search, child: &Table, column: &str) -> Result<Option<Finding>> {
    if !generic_ids::is_generic(column)
        || !work.is_touched_by_both(&child.name)
        || references::has_kinds(child, column)
        || search.named_parent(child, column)?.is_some()
    {
        return Ok(None);
    }
    let (schema, mut candidates) = (&work.blueprint.schema, Vec::new());
    for object in schema.of_kind(Kind::Table).filter(|table| schema.shadow_owner(&table.name).is_none()) {
        if work.is_touched_by_both(&object.name)
            && work.blueprint.table(&object.name)?.is_some_and(|table| table.keying == Keying::Rowid)
        {
            candidates.push(object.name.clone());
        }
    }
    generic_ids::find([work.base(), work.local(), work.remote()], &child.name, column, &candidates)
}

fn serial_key(work: &Work, table: &Table) -> Result<Option<Finding>> {
    let may_collide = work.is_touched_by_both(&table.name) || has_other_ids(work, &table.name);
    let is_open = !table.is_virtual()
        && !table.is_autoincrement()
        && !work.may_renumber_anyway(&table.name)
        && work.rules.renumber(&table.name).is_none();
    let is_serial = may_collide
        && is_open
        && ids::is_named_as_serial(table)
        && ids::count_upwards(Some(work.base()), &[work.local(), work.remote()], table)?;
    Ok(is_serial.then(|| ids::serial_key(table)))
}

fn of_virtual_table(work: &Work, search: &Search, index: &Object) -> Result<Option<Finding>> {
    let column = side_tables::id_name(index);
    let stated = [column.as_str(), "rowid"].iter().any(|name| work.rules.settles_reference(&index.name, name));
    let names = work.blueprint.schema.of_kind(Kind::Table).map(|table| table.name.clone());
    let is_a_candidate = |name: &String| {
        (work.is_touched(name) || has_other_ids(work, name)) && work.blueprint.schema.shadow_owner(name).is_none()
    };
    let verdict = if stated {
        Verdict::OwnIds
    } else {
        side_tables::judge(search, index, &names.filter(is_a_candidate).collect::<Vec<_>>())?
    };
    match verdict {
        Verdict::KeyedBy(finding) => Ok(Some(finding)),
        Verdict::OwnIds => {
            let is_serial = tokens::module(&index.sql).0 == "vec0" && column == "rowid";
            Ok(is_serial
                .then(|| Finding::inferred(&index.name, Rule::Renumber(true), "its rowids are no other table's ids")))
        }
        Verdict::PerhapsKeyedBy(parents) => {
            let may_move = |parent: &&String| work.is_touched_by_both(parent) || has_other_ids(work, parent);
            if let Some(parent) =
                parents.iter().find(may_move).or(parents.first().filter(|_| work.is_touched_remotely(&index.name)))
            {
                let reference = Reference { column: column.clone(), table: parent.clone(), when: None };
                work.rules.doubt(
                    &index.name,
                    format!("the ids of {} are all ids of {parent}, which may or may not be chance", index.name),
                    vec![
                        (Rule::Reference(reference), "they are that table's"),
                        (Rule::NotAReference(column), "they are not"),
                    ],
                );
            }
            Ok(None)
        }
    }
}
