//! Asking our SQLite what entry a row would have in a partial or expression index.

use super::formula::{Formula, Trust, has_a_fraction, has_unsteady_default, is_simple};
use super::layout::{IndexLayout, Source, TableLayout};
use super::version::Version;
use crate::error::Result;
use crate::sqlite::inspection::Order;
use crate::sqlite::record::{Field, Record};
use crate::sqlite::{Stmt, Value, quote};

/// What our SQLite makes of a row.
#[derive(PartialEq)]
pub(super) enum Ours {
    /// The row has an entry with these computed values.
    Entry(Vec<Value>),
    /// The row does not meet the index's condition.
    NoEntry,
    /// It takes something that only the application has.
    Unknown,
}

/// What an index reads of one row.
pub(super) struct Row {
    /// The values that its entry repeats.
    pub stored: Vec<Value>,
    pub inputs: Vec<Value>,
    pub ours: Ours,
}

pub(super) struct Entry {
    /// The key of its row.
    pub key: Vec<Value>,
    pub stored: Vec<Value>,
    pub computed: Vec<Value>,
}

pub(super) struct Probe<'a> {
    pub version: Version<'a>,
    pub index: &'a IndexLayout,
    pub formula: &'a Formula,
    /// Where in an entry the key of its row is.
    key_places: Vec<usize>,
    /// Whether each stored value of an entry is one that every SQLite reads alike.
    is_steady: Vec<bool>,
    read: Stmt<'a>,
    compute: Option<Stmt<'a>>,
}

impl<'a> Probe<'a> {
    /// `None` for an index with no formula, or if only the application can find the table's rows by key.
    pub fn new(version: Version<'a>, index: &'a IndexLayout) -> Result<Option<Self>> {
        let (table, key) = (version.table, version.table.key());
        let (Some(formula), Some(rowid)) = (&index.formula, rowid_name(table)) else { return Ok(None) };
        if matches!(&table.order, Order::Values { columns, .. } if columns.iter().any(|column| !column.is_binary)) {
            return Ok(None);
        }
        let place_of = |part: &Source| index.sources.iter().position(|source| source == part);
        let Some(key_places) = key.iter().map(place_of).collect() else { return Ok(None) };
        let name = |source: &Source| match source {
            Source::Stored(place) => quote(&table.stored[*place].name),
            Source::Rowid | Source::Computed => rowid.clone(),
        };
        let terms: Vec<String> = key.iter().map(|part| format!("{} = ? COLLATE BINARY", name(part))).collect();
        let from = format!("FROM main.{} NOT INDEXED WHERE {}", quote(&table.name), terms.join(" AND "));
        let prepare = |sql: String| match version.conn.prepare(&sql) {
            Err(error) if error.is_about_content() && !error.is_corrupt() => Ok(None),
            stmt => stmt.map(Some),
        };

        let stored: Vec<&Source> = index.sources.iter().filter(|source| **source != Source::Computed).collect();
        let inputs = formula.inputs.iter().map(|place| quote(&table.stored[*place].name));
        let columns: Vec<String> = stored.iter().copied().map(name).chain(inputs).collect();
        let Some(read) = prepare(format!("SELECT {} {from}", columns.join(", ")))? else { return Ok(None) };
        let expressions: String = formula.expressions.iter().map(|sql| format!(", ({sql})")).collect();
        let condition = formula.condition.as_deref().unwrap_or("1");
        // Inside CASE, the condition cannot lead the planner to the index that is being checked.
        let compute = prepare(format!("SELECT 1{expressions} {from} AND CASE WHEN ({condition}) THEN 1 END"))?;
        let is_steady =
            |source: &&Source| !matches!(source, Source::Stored(place) if has_unsteady_default(table, *place));
        let is_steady = stored.iter().map(is_steady).collect();
        Ok(Some(Self { version, index, formula, key_places, is_steady, read, compute }))
    }

    pub fn row(&mut self, key: &[Value]) -> Result<Option<Row>> {
        let Some(mut stored) = self.read.first(key)? else { return Ok(None) };
        let inputs = stored.split_off(self.is_steady.len());
        let ours = match self.compute.as_mut().map(|compute| compute.first(key)) {
            None => Ours::Unknown,
            Some(Ok(None)) => Ours::NoEntry,
            Some(Ok(Some(values))) => Ours::Entry(values[1..].iter().map(canonical).collect()),
            Some(Err(error)) if error.is_about_content() && !error.is_corrupt() => Ours::Unknown,
            Some(Err(error)) => return Err(error),
        };
        Ok(Some(Row { stored: stored.iter().map(canonical).collect(), inputs, ours }))
    }

    /// The key of one of the table's own records.
    pub fn key_of(&self, row: &Record) -> Vec<Value> {
        match &self.version.table.order {
            Order::Rowid => vec![row.rowid.into()],
            Order::Values { columns, .. } => row.fields().take(columns.len()).map(|field| self.value(field)).collect(),
        }
    }

    /// `record` has all the values of an entry.
    pub fn entry(&self, record: &Record) -> Entry {
        let values: Vec<Value> = record.fields().map(|field| self.value(field)).collect();
        let key = self.key_places.iter().map(|place| values[*place].clone()).collect();
        let mut entry = Entry { key, stored: Vec::new(), computed: Vec::new() };
        for (value, source) in values.into_iter().zip(&self.index.sources) {
            if *source == Source::Computed { &mut entry.computed } else { &mut entry.stored }.push(value);
        }
        entry
    }

    fn value(&self, field: Field) -> Value {
        self.version.file.as_read(field.canonical().to_value())
    }

    /// Whether an entry has the stored values of its row.
    pub fn repeats(&self, entry: &Entry, row: &Row) -> bool {
        entry.stored.iter().zip(&row.stored).zip(&self.is_steady).all(|((a, b), is_steady)| a == b || !is_steady)
    }

    /// How far our computed values for a row can be trusted.
    pub fn trust_in_values(&self, row: &Row) -> Trust {
        match &row.ours {
            Ours::Entry(values) if row.inputs.iter().chain(values).all(is_simple) => self.formula.trust_in_values,
            _ => Trust::None,
        }
    }

    /// Whether the digits that a REAL is printed with may decide a row's entry, in a way that the entry does not show.
    pub fn may_hide_digits(&self, row: &Row) -> bool {
        let is_printed = |value: &Value| matches!(value, Value::Text(text) if has_a_fraction(text));
        let has_a_real = row.inputs.iter().any(|value| matches!(value, Value::Real(_)) || is_printed(value));
        match &row.ours {
            Ours::Entry(values) if self.formula.values_may_print && !values.iter().any(is_printed) => has_a_real,
            Ours::Entry(_) | Ours::NoEntry => has_a_real && self.formula.condition_may_print,
            Ours::Unknown => false,
        }
    }

    /// Whether the application must agree with us on whether a row has an entry.
    pub fn is_sure_of_condition(&self, row: &Row) -> bool {
        self.formula.trust_in_condition == Trust::Full && row.ours != Ours::Unknown && row.inputs.iter().all(is_simple)
    }
}

fn canonical(value: &Value) -> Value {
    Field::of(value).canonical().to_value()
}

/// `None` if columns have taken all the names of the rowid.
fn rowid_name(table: &TableLayout) -> Option<String> {
    let is_free = |name: &&str| !table.names.iter().any(|taken| taken.eq_ignore_ascii_case(name));
    match table.id_place {
        Some(place) => Some(quote(&table.stored[place].name)),
        None => ["rowid", "_rowid_", "oid"].into_iter().find(is_free).map(str::to_owned),
    }
}
