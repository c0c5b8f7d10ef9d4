//! Columns that may count rows within a group, as a trial's number does within its study.

use super::ids::latest_rows;
use super::names;
use super::rule::Sequence;
use crate::diff::Side;
use crate::error::Result;
use crate::sqlite::tokens::{self, Token};
use crate::sqlite::{Conn, Index, Table, quote, quote_all};

/// What the groups of a candidate rest on, weakest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Grouping {
    /// The whole table, or a column that refers to nothing.
    Guessed,
    Reference,
    /// The other columns of a key or UNIQUE index.
    Unique,
}

pub(crate) struct Candidate {
    pub sequence: Sequence,
    pub grouping: Grouping,
    /// Whether the column is named as a number in a sequence.
    pub is_named: bool,
}

/// The columns of an index, each with whether it ignores case.
type Columns = Vec<(String, bool)>;

/// Each key and UNIQUE index that has no condition, and no expression but one like `lower(name)`. The primary key comes with `true`.
pub(crate) fn unique_keys(conn: &Conn, table: &str) -> Result<Vec<(Columns, bool)>> {
    let mut keys = Vec::new();
    for index in Index::all_of(conn, table)?.into_iter().filter(|index| index.is_unique && !index.is_partial) {
        let mut sql = String::new();
        if index.parts.iter().any(|part| part.column.is_none()) {
            sql =
                conn.value("SELECT sql FROM main.sqlite_schema WHERE name = ?", &[index.name.as_str().into()])?.name();
        }
        let words: Vec<Token> = tokens::scan(&sql).collect();
        let terms = tokens::list(&words).0;
        let column = |at: usize| match (&index.parts[at].column, terms.get(at).copied()) {
            (Some(name), _) => Some((name.clone(), index.parts[at].collation == "NOCASE")),
            (None, Some([function, _, name, _])) if function.is("lower") || function.is("upper") => {
                Some((name.name(), true))
            }
            _ => None,
        };
        let columns: Option<Columns> = (0..index.parts.len()).map(column).collect();
        keys.extend(columns.map(|columns| (columns, index.is_primary_key)));
    }
    Ok(keys)
}

/// Whether a column is named as an id that its own table gives out within a parent, as `local_id` is.
pub(crate) fn is_an_inner_id(column: &str) -> bool {
    const INNER: &str = "local inner seq sequence sequential scoped display";
    column.eq_ignore_ascii_case("iid")
        || names::id_stem(column).is_some_and(|stem| names::ends_in(&stem.concat(), INNER))
}

pub(crate) fn is_named(column: &str) -> bool {
    if is_an_inner_id(column) {
        return true;
    }
    let is_a_label =
        names::has_any(column, "phone house street room card account serial tracking lock schema api seat part");
    let is_another_rows = names::has_any(column, "highest max min last latest current next parent to");
    !is_a_label
        && !is_another_rows
        && names::ends_in(
            column,
            "number num no nr position pos seq sequence version revision rev rank ordinal index idx order line",
        )
}

pub(crate) fn candidates(schema: &Side, table: &Table, is_reference: &dyn Fn(&str) -> bool) -> Result<Vec<Candidate>> {
    // An `id` that is not the table's own may count within a parent.
    let may_count = |name: &str| {
        let is_named_as_an_id =
            names::id_stem(name).is_some() && !name.eq_ignore_ascii_case("id") && !is_an_inner_id(name);
        !is_reference(name) && !is_named_as_an_id && table.rowid_name.as_deref() != Some(name)
    };
    let mut found: Vec<Candidate> = Vec::new();
    for (columns, _) in
        unique_keys(&schema.state.conn, &table.name)?.into_iter().filter(|(columns, _)| columns.len() > 1)
    {
        let names: Vec<String> = columns.into_iter().map(|(name, _)| name).collect();
        let Some(column) =
            names.iter().rev().find(|name| is_named(name)).or(names.last()).filter(|name| may_count(name))
        else {
            continue;
        };
        let within = names.iter().filter(|name| *name != column).cloned().collect();
        found.push(Candidate {
            sequence: Sequence { column: column.clone(), within },
            grouping: Grouping::Unique,
            is_named: is_named(column),
        });
    }
    let names =
        || table.declared().iter().map(|column| &column.name).filter(|name| table.rowid_name.as_ref() != Some(name));
    for column in names().filter(|name| is_named(name) && may_count(name)) {
        if found.iter().any(|known| known.sequence.column == *column) {
            continue;
        }
        let mut add = |within: Vec<String>, grouping| {
            found.push(Candidate { sequence: Sequence { column: column.clone(), within }, grouping, is_named: true })
        };
        add(Vec::new(), Grouping::Guessed);
        for other in names().filter(|other| *other != column) {
            add(vec![other.clone()], if is_reference(other) { Grouping::Reference } else { Grouping::Guessed });
        }
    }
    Ok(found)
}

/// What the latest rows of some states say of a sequence.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Support {
    /// A group has a number twice, or numbers far apart.
    Against,
    /// No group has more than one row.
    Untested,
    For,
}

pub(crate) fn support(sides: &[&Side], name: &str, sequence: &Sequence) -> Result<Support> {
    let mut support = Support::Untested;
    for side in sides {
        let has_columns =
            |table: &Table| sequence.within.iter().chain([&sequence.column]).all(|name| table.column(name).is_some());
        let Some(table) = side.table(name)?.filter(has_columns) else { continue };
        let number = quote(&sequence.column);
        let groups = if sequence.within.is_empty() {
            String::new()
        } else {
            format!("GROUP BY {}", quote_all(&sequence.within))
        };
        // Deleted rows leave gaps, but never many.
        let sql = format!(
            "SELECT max(n > kinds OR span > 2 * n + 2), max(n > 1) FROM (
                SELECT count(*) AS n, count(DISTINCT {number}) AS kinds, max({number}) - min({number}) AS span
                FROM {} WHERE {number} IS NOT NULL {groups})",
            latest_rows(&table)
        );
        let row = side.state.conn.rows(&sql, &[])?.concat();
        if row[0].integer() == Some(1) {
            return Ok(Support::Against);
        }
        if row[1].integer() == Some(1) {
            support = Support::For;
        }
    }
    Ok(support)
}
