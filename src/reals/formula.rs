//! What a schema has SQLite compute from each row and keep, where that may hold a printed REAL.

use std::collections::BTreeSet;

use crate::diff::{Side, Storage};
use crate::error::Result;
use crate::sqlite::tokens::{self, Definition, Token};
use crate::sqlite::{Index, Kind, Object, Table, quote};

/// Functions that give no REAL unless they are given one.
const MAKE_NO_REAL: &str = "lower upper trim ltrim rtrim substr substring replace length instr hex";
/// Functions, and words that may stand before a parenthesis, that neither make a REAL nor print one.
const PASS_ON: &str = "coalesce ifnull nullif iif min max typeof abs and or not in is between case when then else";
/// Functions that print no REAL.
const PRINT_NONE: &str = "round floor ceil ceiling trunc sqrt pow power exp ln log log2 log10 sin cos tan sign";

pub(super) struct Formula {
    /// The table that it is computed from. For a full-text index that is the virtual table.
    pub table: Table,
    pub kept_in: Keeper,
    /// The SQL for each value that it gives a row.
    pub outputs: Vec<String>,
    /// The SQL for each column that it reads.
    pub inputs: Vec<String>,
}

#[derive(PartialEq)]
pub(super) enum Keeper {
    /// A stored generated column, which has the one output.
    Column(String),
    /// An index, whose key is the outputs.
    Index { name: String, collations: Vec<String>, condition: Option<String> },
    /// A full-text index, which has the words of each output.
    Words,
}

impl Formula {
    pub fn all(side: &Side) -> Result<Vec<Self>> {
        // Most tables are ruled out by their SQL alone, since there may be thousands.
        let mut names = BTreeSet::new();
        for object in &side.schema.objects {
            let may_have_one = match object.kind {
                Kind::Table => tokens::scan(&object.sql).any(|token| token.is("as")),
                Kind::Index => IndexSql::parse(&object.sql).is_computed(),
                _ => false,
            };
            if may_have_one {
                names.insert(&object.table);
            }
        }
        let mut all = Vec::new();
        for name in names {
            let Some(table) = side.table(name)? else { continue };
            let columns = Columns::read(side, &table)?;
            all.extend(Self::of_stored_columns(&table, &columns));
            for index in Index::all_of(&side.state.conn, &table.name)? {
                all.extend(Self::of_index(side, &table, &columns, index));
            }
        }
        for object in side.schema.of_kind(Kind::VirtualTable) {
            all.extend(Self::of_words(side, object)?);
        }
        Ok(all)
    }

    /// Its name, for a message.
    pub fn label(&self) -> String {
        match &self.kept_in {
            Keeper::Column(column) => format!("the generated column {}.{column}", self.table.name),
            Keeper::Index { name, .. } => format!("the index {name}"),
            Keeper::Words => format!("the full-text index {}", self.table.name),
        }
    }

    fn of_stored_columns(table: &Table, columns: &Columns) -> Vec<Self> {
        let mut all = Vec::new();
        for (name, definition) in Definition::parse(&table.sql).columns {
            let Some(generated) = Generated::parse(&definition) else { continue };
            let mut output = format!("({})", generated.expression);
            if columns.named(&name).is_some_and(|column| column.is_text) {
                output = format!("CAST({output} AS TEXT)");
            }
            if generated.is_stored && columns.may_print(&output) {
                let inputs = columns.read_by(&output);
                all.push(Self { table: table.clone(), kept_in: Keeper::Column(name), outputs: vec![output], inputs });
            }
        }
        all
    }

    fn of_index(side: &Side, table: &Table, columns: &Columns, index: Index) -> Option<Self> {
        let IndexSql { keys, condition } =
            side.schema.named(&index.name).map(|object| IndexSql::parse(&object.sql)).unwrap_or_default();
        let mut outputs = Vec::new();
        for (at, part) in index.parts.iter().enumerate() {
            outputs.push(match &part.column {
                Some(column) => quote(column),
                None => format!("({})", keys.get(at)?),
            });
        }
        let printing: Vec<&str> =
            outputs.iter().chain(&condition).map(String::as_str).filter(|sql| columns.may_print(sql)).collect();
        if printing.is_empty() {
            return None;
        }
        let inputs = columns.read_by(&printing.join(" "));
        let collations = index.parts.into_iter().map(|part| part.collation).collect();
        let kept_in = Keeper::Index { name: index.name, collations, condition };
        Some(Self { table: table.clone(), kept_in, outputs, inputs })
    }

    fn of_words(side: &Side, object: &Object) -> Result<Option<Self>> {
        if !tokens::module(&object.sql).0.starts_with("fts") {
            return Ok(None);
        }
        let content = match side.storage(object)? {
            Storage::Opaque => return Ok(None),
            Storage::IndexOf(content) => side.table(&content)?.map(|table| Columns::read(side, &table)).transpose()?,
            Storage::Rows(_) => None,
        };
        let table = Table::read_virtual(&side.state.conn, object)?;
        let is_text =
            |name: &str| content.as_ref().and_then(|columns| columns.named(name)).is_some_and(|own| own.is_text);
        let inputs: Vec<String> =
            table.declared().iter().filter(|column| !is_text(&column.name)).map(|column| quote(&column.name)).collect();
        let outputs =
            inputs.iter().map(|input| format!("iif(typeof({input}) = 'real', {input} || '', NULL)")).collect();
        Ok((!inputs.is_empty()).then_some(Self { table, kept_in: Keeper::Words, outputs, inputs }))
    }
}

/// The clause that makes a column a generated one.
pub(super) struct Generated<'s> {
    pub expression: &'s str,
    pub is_stored: bool,
    /// Where the whole clause is in the column's definition.
    pub place: std::ops::Range<usize>,
}

impl<'s> Generated<'s> {
    pub fn parse(definition: &'s str) -> Option<Self> {
        let all: Vec<Token> = tokens::scan(definition).collect();
        let at = all.array_windows().position(|[word, next]| word.is("as") && next.is("("))?;
        let (items, rest) = tokens::list(&all[at..]);
        let is_stored = rest.first().is_some_and(|word| word.is("stored"));
        let first = if at >= 3 && all[at - 1].is("always") { at - 2 } else { at };
        let last = all.len() - rest.len() - 1 + usize::from(is_stored);
        let expression = tokens::span(definition, items.first()?);
        Some(Self { expression, is_stored, place: all[first].start..all[last].end() })
    }
}

/// The parts of a `CREATE INDEX` statement.
#[derive(Default)]
struct IndexSql {
    /// Each without its direction.
    keys: Vec<String>,
    /// In parentheses.
    condition: Option<String>,
}

impl IndexSql {
    fn parse(sql: &str) -> Self {
        let all: Vec<Token> = tokens::scan(sql).collect();
        let (items, rest) = tokens::list(&all);
        let key = |item: &[Token]| match item {
            [key @ .., last] if !key.is_empty() && (last.is("asc") || last.is("desc")) => {
                tokens::span(sql, key).to_owned()
            }
            key => tokens::span(sql, key).to_owned(),
        };
        let condition = rest.split_first().map(|(_, condition)| format!("({})", tokens::span(sql, condition)));
        Self { keys: items.into_iter().map(key).collect(), condition }
    }

    fn is_computed(&self) -> bool {
        self.condition.is_some() || self.keys.iter().any(|key| tokens::scan(key).nth(1).is_some())
    }
}

struct Column {
    name: String,
    /// Whether it has TEXT affinity, and so holds no REAL.
    is_text: bool,
    /// Whether it is generated each time that it is read.
    is_virtual: bool,
}

/// All of a table's columns, the generated ones too.
struct Columns(Vec<Column>);

impl Columns {
    fn read(side: &Side, table: &Table) -> Result<Self> {
        let mut columns = Vec::new();
        for row in side.state.conn.rows(&format!("PRAGMA main.table_xinfo({})", quote(&table.name)), &[])? {
            let kind = row[2].name().to_ascii_uppercase();
            let is_text = !kind.contains("INT") && ["CHAR", "CLOB", "TEXT"].iter().any(|word| kind.contains(word));
            columns.push(Column { name: row[1].name(), is_text, is_virtual: row[6].integer() == Some(2) });
        }
        Ok(Self(columns))
    }

    fn named(&self, name: &str) -> Option<&Column> {
        self.0.iter().find(|column| column.name.eq_ignore_ascii_case(name))
    }

    fn read_by(&self, sql: &str) -> Vec<String> {
        let named: Vec<&Column> = tokens::scan(sql).filter_map(|token| self.named(&token.name())).collect();
        // A virtual column may read any other.
        let reads_all = named.iter().any(|column| column.is_virtual);
        let is_read = |column: &&Column| reads_all || named.iter().any(|named| named.name == column.name);
        self.0.iter().filter(is_read).map(|column| quote(&column.name)).collect()
    }

    /// False only if the expression surely has no REAL, or surely nothing that would print one.
    fn may_print(&self, sql: &str) -> bool {
        let all: Vec<Token> = tokens::scan(sql).collect();
        let (mut has_a_real, mut has_a_printer) = (false, false);
        for (at, token) in all.iter().enumerate() {
            let is_among = |words: &str| words.split(' ').any(|word| token.is(word));
            let is_a_word =
                token.text.starts_with(|first: char| !first.is_ascii_punctuation() || "_\"`[".contains(first));
            if is_a_word && all.get(at + 1).is_some_and(|next| next.is("(")) {
                has_a_real |= !is_among(PASS_ON) && !is_among(MAKE_NO_REAL);
                has_a_printer |= !is_among(PASS_ON) && !is_among(PRINT_NONE);
            } else if let Some(column) = self.named(&token.name()) {
                has_a_real |= !column.is_text || column.is_virtual;
                // A comparison with a column of text prints the other value.
                has_a_printer |= column.is_text || column.is_virtual;
            } else {
                let has_an_exponent =
                    token.text.starts_with(|first: char| first.is_ascii_digit()) && token.text.contains(['e', 'E']);
                let is_an_arrow = token.is("-") && all.get(at + 1).is_some_and(|next| next.is(">"));
                has_a_real |= is_among("+ - * / % .") || has_an_exponent;
                has_a_printer |= is_among("| like glob regexp match") || is_an_arrow;
            }
        }
        has_a_real && has_a_printer
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_out_only_expressions_that_cannot_print_a_real() {
        let column = |name: &str, is_text, is_virtual| Column { name: name.to_owned(), is_text, is_virtual };
        let columns = Columns(vec![column("t", true, false), column("r", false, false), column("v", true, true)]);
        for sql in ["lower(t)", "t || 'x'", "r IS NULL", "round(r * 2, 1)", "r > 0 AND (r < 1)"] {
            assert!(!columns.may_print(sql), "{sql}");
        }
        for sql in [
            "r || ''",
            "lower(r)",
            "CAST(r AS TEXT)",
            "r LIKE '%3'",
            "t = r + 0",
            "t ->> 'a' || ''",
            "v",
            "(t / 3) || t",
        ] {
            assert!(columns.may_print(sql), "{sql}");
        }
    }
}
