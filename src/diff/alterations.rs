//! What a script's `ALTER` and `DROP` statements did.

use crate::sqlite::tokens;

/// What a script's `ALTER` and `DROP` statements did, which the schemas before and after do not
/// show. Names are in lower case, and a table goes by the one it had at the start.
#[derive(Default)]
pub(crate) struct Alterations {
    /// A table, and its name now; `None` once dropped.
    tables: Vec<(String, Option<String>)>,
    /// The same for a table's columns.
    pub(super) columns: Vec<(String, String, Option<String>)>,
}

impl Alterations {
    pub fn note(&mut self, sql: &str) {
        let is_filler = |token: &tokens::Token| [";", "column", "if", "exists"].iter().any(|word| token.is(word));
        let words: Vec<String> = tokens::scan(sql)
            .take(14)
            .filter(|token| !is_filler(token))
            .map(|token| token.name().to_ascii_lowercase())
            .collect();
        let words: Vec<&str> = words.iter().map(String::as_str).collect();
        let ([verb @ ("alter" | "drop"), "table", _, ".", table, rest @ ..]
        | [verb @ ("alter" | "drop"), "table", table, rest @ ..]) = &words[..]
        else {
            return;
        };
        // A table that has taken a vacated name was not there at the start.
        let Some(origin) = self.origin(table) else { return };
        let (column, now) = match (*verb, rest) {
            ("drop", []) => (None, None),
            (_, ["rename", "to", new]) => (None, Some(new.to_string())),
            (_, ["rename", old, "to", new]) => (Some(*old), Some(new.to_string())),
            (_, ["drop", old]) => (Some(*old), None),
            _ => return,
        };
        let Some(column) = column else {
            self.tables.retain(|(before, _)| *before != origin);
            return self.tables.push((origin, now));
        };
        match self.columns.iter().position(|(table, _, name)| *table == origin && name.as_deref() == Some(column)) {
            Some(known) => self.columns[known].2 = now,
            None if self.column(&origin, column).is_none() => self.columns.push((origin, column.to_owned(), now)),
            None => {}
        }
    }

    /// The name at the start of the table that has this name now.
    pub fn origin(&self, table: &str) -> Option<String> {
        let table = table.to_ascii_lowercase();
        let renamed =
            self.tables.iter().find(|(_, now)| now.as_ref() == Some(&table)).map(|(before, _)| before.clone());
        renamed.or_else(|| self.table(&table).is_none().then_some(table))
    }

    /// `None` if the script left the table alone; `Some(None)` if it dropped it.
    pub fn table(&self, name: &str) -> Option<Option<&str>> {
        self.tables.iter().find(|(before, _)| before.eq_ignore_ascii_case(name)).map(|(_, now)| now.as_deref())
    }

    /// As [`Alterations::table`], for a column.
    pub fn column(&self, table: &str, name: &str) -> Option<Option<&str>> {
        let found = self
            .columns
            .iter()
            .find(|(own, before, _)| own.eq_ignore_ascii_case(table) && before.eq_ignore_ascii_case(name));
        found.map(|(.., now)| now.as_deref())
    }
}
