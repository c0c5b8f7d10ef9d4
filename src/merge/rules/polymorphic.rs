//! References that are a kind and an id, such as `owner_type` with `owner_id`.

use super::ids::latest_rows;
use super::names;
use super::rule::{Finding, Reference, Rule};
use super::search::Search;
use crate::diff::Side;
use crate::error::Result;
use crate::sqlite::{Keying, Table, Value, quote};

/// One conditional reference for each kind that names a table.
pub(super) fn references(search: &Search, child: &Table, column: &str) -> Result<Vec<Finding>> {
    let Some(kind_column) = kind_column(child, column) else { return Ok(Vec::new()) };
    let mut findings = Vec::new();
    for side in search.sides {
        let Some(table) = side.table(&child.name)?.filter(|table| table.column(kind_column).is_some()) else {
            continue;
        };
        let sql = format!("SELECT DISTINCT {} FROM {}", quote(kind_column), latest_rows(&table));
        for kind in side.state.conn.rows(&sql, &[])?.concat() {
            let Some((name, when)) = describe(search, side, child, kind_column, &kind)? else { continue };
            let Some(parent) = search.table_called(&names::words(&name), &child.name)? else { continue };
            let reference = Reference { column: column.to_owned(), table: parent, when: Some(when) };
            let finding =
                Finding::inferred(&child.name, Rule::Reference(reference), format!("{kind_column} names that table"));
            if !findings.contains(&finding) {
                findings.push(finding);
            }
        }
    }
    Ok(findings)
}

/// The column that says which table the ids in `column` are from.
pub(super) fn kind_column<'t>(child: &'t Table, column: &str) -> Option<&'t String> {
    const GENERIC: &str = "object record row entity item target model resource";
    let is_its_own_key = child.key_names() == [column];
    let stem = match names::id_stem(column) {
        Some(stem) if stem.is_empty() && (is_its_own_key || !column.eq_ignore_ascii_case("id")) => return None,
        Some(stem) => stem,
        None => Some(names::words(column)).filter(|words| words.len() == 1 && names::ends_in(column, GENERIC))?,
    };
    let is_generic = stem.is_empty() || names::has_any(&stem.join("_"), GENERIC);
    let says_the_kind = |name: &&String| {
        let words = names::words(name);
        match words.strip_prefix(&stem[..]) {
            Some(rest) => {
                ["type", "kind", "class", "model", "table", "name", "typeid", "contenttypeid", "ctid"]
                    .contains(&rest.concat().as_str())
                    && (rest != ["name"] || is_generic && !stem.is_empty())
            }
            None => {
                is_generic
                    && ["contenttypeid", "tablename", "modelname", "collection", "type", "kind"]
                        .contains(&words.concat().as_str())
            }
        }
    };
    child.columns.iter().map(|other| &other.name).find(says_the_kind)
}

/// The name that a kind stands for, and the condition for rows of that kind. A kind is a name, or
/// the id of a row of names, as Django's content types are.
fn describe(
    search: &Search,
    side: &Side,
    child: &Table,
    column: &str,
    kind: &Value,
) -> Result<Option<(String, String)>> {
    if let Value::Text(_) = kind {
        return Ok(Some((kind.name(), format!("{} = {}", identifier(column), kind.shortened(usize::MAX)))));
    }
    let Some(kinds) = search.named_parent(child, column)?.map(|name| side.table(&name)).transpose()?.flatten() else {
        return Ok(None);
    };
    if kinds.keying != Keying::Rowid {
        return Ok(None);
    }
    let Some(row) = crate::sqlite::Finder::new(&side.state.conn, &kinds)?.like(std::slice::from_ref(kind))? else {
        return Ok(None);
    };
    let (mut name, mut terms) = (Vec::new(), Vec::new());
    for (column, value) in kinds.columns.iter().zip(&row.values).filter(|(_, value)| matches!(value, Value::Text(_))) {
        name.push(value.name());
        terms.push(format!("{} = {}", identifier(&column.name), value.shortened(usize::MAX)));
    }
    let (id, table) = (identifier(kinds.key_names()[0]), identifier(&kinds.name));
    let when = format!("{} IN (SELECT {id} FROM {table} WHERE {})", identifier(column), terms.join(" AND "));
    Ok((!terms.is_empty()).then(|| (name.join("_"), when)))
}

/// A name as people would write it in a rule: bare, if it cannot be a keyword.
fn identifier(name: &str) -> String {
    let is_plain = name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
    let is_no_keyword =
        name.contains('_') && !name.to_lowercase().starts_with("current_") || ["id", "model", "name"].contains(&name);
    if is_plain && is_no_keyword { name.to_owned() } else { quote(name) }
}
