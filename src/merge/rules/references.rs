//! References that the schema does not declare, found by a column's name and its values.

use super::ids::Tally;
use super::polymorphic;
use super::rule::{Finding, Reference, Rule};
use super::search::Search;
use crate::error::Result;
use crate::sqlite::Table;

/// What a column refers to. Only the tables that `matter` are held against the data.
pub(crate) fn find(
    search: &Search,
    child: &Table,
    column: &str,
    matter: &dyn Fn(&str) -> bool,
) -> Result<Vec<Finding>> {
    let by_kind = polymorphic::references(search, child, column)?;
    if !by_kind.is_empty() {
        return Ok(by_kind);
    }
    let Some(parent) = search.named_parent(child, column)?.filter(|parent| matter(parent)) else {
        return Ok(Vec::new());
    };
    if !Tally::of_column(search.sides, &child.name, column, &parent)?.is_most() {
        return Ok(Vec::new());
    }
    let evidence = format!("its name says so, and its values are ids of {parent}");
    let reference = Reference { column: column.to_owned(), table: parent, when: None };
    Ok(vec![Finding::inferred(&child.name, Rule::Reference(reference), evidence)])
}

/// Whether another column says which table a column's ids are from.
pub(crate) fn has_kinds(child: &Table, column: &str) -> bool {
    polymorphic::kind_column(child, column).is_some()
}
