//! Undeclared references to a numbered key, as `(name, version)` in a table of aliases is to a model's version.

use crate::diff::Side;
use crate::error::{Result, unless_unfit};
use crate::merge::rules::ids::latest_rows;
use crate::merge::rules::{Rule, names, sequences};
use crate::merge::work::Work;
use crate::sqlite::{ForeignKey, Table, quote};

/// The keys of other tables that `child` repeats, column for column. `known` are its references so far.
pub(super) fn find(work: &Work, child: &Table, parents: &[Table], known: &[&ForeignKey]) -> Result<Vec<ForeignKey>> {
    let mut found = Vec::new();
    for parent in parents.iter().filter(|parent| parent.name != child.name) {
        let columns: Vec<String> = parent.key_names().iter().map(|name| name.to_ascii_lowercase()).collect();
        let Some(number) = columns.last().filter(|_| columns.iter().all(|name| child.column(name).is_some())) else {
            continue;
        };
        let is_stated = work.rules.of(&child.name).iter().any(|finding| {
            matches!(&finding.rule, Rule::Reference(reference)
                if reference.column.eq_ignore_ascii_case(number) && reference.table.eq_ignore_ascii_case(&parent.name))
        });
        let is_open =
            !work.rules.settles_reference(&child.name, number) && known.iter().all(|key| !key.columns.contains(number));
        if is_stated || is_open && is_borne_out(work, child, parent, &columns)? {
            found.push(ForeignKey {
                child: child.name.to_ascii_lowercase(),
                columns: columns.clone(),
                parent: parent.name.to_ascii_lowercase(),
                parent_columns: columns,
                is_declared: false,
                when: None,
            });
        }
    }
    Ok(found)
}

/// The child must have a key of its own that the number does not count in, and no value that the parent lacks.
fn is_borne_out(work: &Work, child: &Table, parent: &Table, columns: &[String]) -> Result<bool> {
    let number = &columns[columns.len() - 1];
    let holds_the_number = |key: &[(String, bool)]| key.iter().any(|(name, _)| name.eq_ignore_ascii_case(number));
    let keys = sequences::unique_keys(&work.blueprint.state.conn, &child.name)?;
    let has_its_own_numbers = keys.iter().any(|(key, _)| key.len() <= columns.len() && holds_the_number(key));
    let has_another_key = keys.iter().any(|(key, _)| key.len() > 1);
    if has_its_own_numbers || !has_another_key || !is_named_after(number, parent) {
        return Ok(false);
    }
    let terms: Vec<String> =
        columns.iter().map(|name| format!("p.{0} = {1}.{0}", quote(name), quote(&child.name))).collect();
    let orphans = format!(
        "SELECT 1 FROM {} WHERE {} NOT NULL AND NOT EXISTS (SELECT 1 FROM main.{} AS p WHERE {}) LIMIT 1",
        latest_rows(child),
        quote(number),
        quote(&parent.name),
        terms.join(" AND ")
    );
    let holds = |side: &Side| unless_unfit(side.state.conn.rows(&orphans, &[])).map(|rows| rows == Some(Vec::new()));
    Ok(holds(work.local())? && holds(work.remote())?)
}

/// Any table can have a `position` of its own, but `line_no` is rather that of `lines`.
fn is_named_after(number: &str, parent: &Table) -> bool {
    sequences::is_named(number) && names::mentions(number, &parent.name)
}
