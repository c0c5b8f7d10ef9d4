//! The rules that one state suggests, for `db rules`. A merge asks the same of three states.

use serde::Serialize;

use super::book::Rulebook;
use super::rule::{ColumnRule, Finding, Rule, Stated};
use super::search::Search;
use super::sequences::{self, Grouping, Support};
use super::side_tables::{self, Verdict};
use super::triggers::{Effect, Keepers};
use super::{columns, ids, references};
use crate::diff::Side;
use crate::error::{Result, unless_unfit};
use crate::sqlite::{ForeignKey, Kind, State, Table, Value, foreign_keys, quote};

#[derive(Debug, Serialize)]
pub(crate) struct Survey {
    pub stated: Vec<Finding>,
    pub inferred: Vec<Finding>,
    pub unusable_rules: Vec<String>,
}

pub(crate) fn survey(state: &State, stated: &Stated) -> Result<Survey> {
    let side = Side::of(state)?;
    let (sides, mut book) = ([&side], Rulebook::new(stated, &side)?);
    let (search, keepers) = (Search::new(&side, &sides), Keepers::read(&side.schema.objects));
    let (mut tables, mut keys) = (Vec::new(), Vec::new());
    for object in side.schema.of_kind(Kind::Table).filter(|object| side.schema.shadow_owner(&object.name).is_none()) {
        tables.extend(side.table(&object.name)?);
        keys.extend(foreign_keys(&state.conn, &side.schema, &object.name)?);
    }
    for table in &tables {
        for column in table.declared() {
            if !holds_keys(&keys, table, &column.name) && !book.settles_reference(&table.name, &column.name) {
                for finding in references::find(&search, table, &column.name, &|_| true)? {
                    book.add(finding);
                }
            }
        }
    }
    let names: Vec<String> = tables.iter().map(|table| table.name.clone()).collect();
    for index in side.schema.of_kind(Kind::VirtualTable) {
        if !book.settles_reference(&index.name, &side_tables::id_name(index))
            && let Verdict::KeyedBy(finding) = side_tables::judge(&search, index, &names)?
        {
            book.add(finding);
        }
    }
    for finding in book.all() {
        if let Rule::Reference(reference) = &finding.rule
            && let Some(parent) = side.table(&reference.table)?
        {
            keys.push(ForeignKey::undeclared(&finding.table, &reference.column, &parent, reference.when.clone()));
        }
    }
    for table in &tables {
        for finding in of_table(&side, table, &keys, &keepers, &book)? {
            book.add(finding);
        }
    }
    let (stated, inferred) = book.all().cloned().partition(|finding| finding.evidence.is_none());
    Ok(Survey { stated, inferred, unusable_rules: book.notes().unusable_rules })
}

fn holds_keys(keys: &[ForeignKey], table: &Table, column: &str) -> bool {
    keys.iter().any(|key| {
        key.child.eq_ignore_ascii_case(&table.name) && key.columns.iter().any(|name| name.eq_ignore_ascii_case(column))
    })
}

fn of_table(
    side: &Side,
    table: &Table,
    keys: &[ForeignKey],
    keepers: &Keepers,
    book: &Rulebook,
) -> Result<Vec<Finding>> {
    let (mut found, name) = (Vec::new(), &table.name);
    let is_reference = |column: &str| holds_keys(keys, table, column);
    if ids::is_named_as_serial(table)
        && !table.is_autoincrement()
        && !is_reference(table.key_names()[0])
        && book.renumber(name).is_none()
        && ids::count_upwards(None, &[side], table)?
    {
        found.push(ids::serial_key(table));
    }
    for column in
        table.declared().iter().map(|column| &column.name).filter(|column| book.column(name, column).is_none())
    {
        let sql = format!("SELECT {0} FROM {1} WHERE {0} IS NOT NULL LIMIT 5", quote(column), ids::latest_rows(table));
        let values = side.state.conn.rows(&sql, &[])?.concat();
        let sum = |evidence: String| Finding::inferred(name, Rule::Column(column.clone(), ColumnRule::Sum), evidence);
        if let Some(keeper) = keepers.all_with(name, column, Effect::Adds) {
            found.push(sum(format!("the trigger {} adds to it", keeper.trigger)));
        } else if let Some((_, finding)) = columns::extreme(table, column, keepers, &values.iter().collect::<Vec<_>>())
        {
            found.extend((!values.is_empty() || !keepers.of(name, column).is_empty()).then_some(finding));
        } else if values.iter().any(|value| value.integer() > Some(0)) {
            for key in keys.iter().filter(|key| key.parent.eq_ignore_ascii_case(name)) {
                if columns::is_named_as_a_total(column, Some(&key.child)) && equals_the_count(side, table, column, key)?
                {
                    found.push(sum(format!("it equals the number of rows in {}", key.child)));
                    break;
                }
            }
        }
    }
    for candidate in
        sequences::candidates(side, table, &is_reference)?.into_iter().filter(|_| book.sequence(name).is_none())
    {
        if candidate.is_named
            && candidate.grouping > Grouping::Guessed
            && sequences::support(&[side], name, &candidate.sequence)? == Support::For
        {
            found.push(Finding::inferred(
                name,
                Rule::Sequence(candidate.sequence),
                "it counts upwards within each group",
            ));
            break;
        }
    }
    Ok(found)
}

/// Whether a column is the number of children, in twenty rows.
fn equals_the_count(side: &Side, table: &Table, column: &str, key: &ForeignKey) -> Result<bool> {
    let pairs = key.columns.iter().zip(&key.parent_columns);
    let mut terms: Vec<String> = pairs.map(|(own, other)| format!("c.{} = p.{}", quote(own), quote(other))).collect();
    terms.extend(key.when.iter().map(|when| format!("({when}\n)")));
    let sql = format!(
        "SELECT min(p.{} IS (SELECT count(*) FROM main.{} AS c WHERE {})) FROM (SELECT * FROM main.{} LIMIT 20) AS p",
        quote(column),
        quote(&key.child),
        terms.join(" AND "),
        quote(&table.name)
    );
    Ok(unless_unfit(super::queries::first_row(&side.state.conn, &sql, &[]))?.flatten() == Some(vec![Value::Integer(1)]))
}
