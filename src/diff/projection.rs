//! Reading a table's rows as those of another version of the table.

use crate::error::Result;
use crate::sqlite::{Column, Conn, Keying, Row, Table, Value, quote};

enum Origin {
    Column(usize),
    Rowid,
    Constant(Value),
}

/// Matches columns by name. `None` inside means that the two tables are alike.
pub(crate) struct Projection(Option<Vec<Origin>>);

impl Projection {
    pub fn new(from: &Table, to: &Table) -> Result<Self> {
        if from.sql == to.sql && from.columns == to.columns && from.computed == to.computed {
            return Ok(Self(None));
        }
        let skipped = from.columns.len() - from.declared().len();
        let origin = |at: usize| {
            let found =
                from.declared().iter().position(|column| column.name.eq_ignore_ascii_case(&to.columns[at].name));
            Ok(match found {
                _ if to.keying == Keying::Keyless && at == 0 => Origin::Rowid,
                Some(found) => Origin::Column(found + skipped),
                None if to.id_column() == Some(at) => Origin::Rowid,
                None => Origin::Constant(default_value(to, at)?.unwrap_or(Value::Null)),
            })
        };
        Ok(Self(Some((0..to.columns.len()).map(origin).collect::<Result<_>>()?)))
    }

    pub fn apply(&self, mut row: Row) -> Row {
        let Some(origins) = &self.0 else { return row };
        let value = |origin: &Origin| match origin {
            Origin::Column(at) => std::mem::replace(&mut row.values[*at], Value::Null),
            Origin::Rowid => Value::Integer(row.rowid),
            Origin::Constant(value) => value.clone(),
        };
        Row { values: origins.iter().map(value).collect(), rowid: row.rowid }
    }
}

/// What a column holds when it is given no value; `None` if that varies, as a time does.
pub(crate) fn default_value(table: &Table, at: usize) -> Result<Option<Value>> {
    default_of(&table.columns[at])
}

pub(super) fn default_of(column: &Column) -> Result<Option<Value>> {
    let Some(default) = &column.default else { return Ok(Some(Value::Null)) };
    // SQLite accepts only a constant as the default of a column added to a table with rows.
    let conn = Conn::scratch()?;
    conn.execute_batch("CREATE TABLE probe (x); INSERT INTO probe VALUES (0)")?;
    let strict_any = column.declared_type.eq_ignore_ascii_case("any");
    let declared =
        if column.declared_type.is_empty() || strict_any { String::new() } else { quote(&column.declared_type) };
    let add = |default: &str| conn.run(&format!("ALTER TABLE probe ADD COLUMN value {declared} DEFAULT {default}"));
    let is_one_word = crate::sqlite::tokens::scan(default).count() == 1;
    match add(&if is_one_word { default.clone() } else { format!("({default}\n)") }) {
        Ok(()) => conn.value("SELECT value FROM probe", &[]).map(Some),
        Err(error) if error.is_about_content() => Ok(None),
        Err(error) => Err(error),
    }
}
