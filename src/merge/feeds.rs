//! The triggers that fill a virtual table from an ordinary one.

use crate::sqlite::tokens::{self, Token};
use crate::sqlite::{Kind, Object, Schema, quote, quote_all};

/// One `INSERT INTO index (…) VALUES (… new.column …)` of a trigger.
pub(super) struct Feed {
    pub index: String,
    pub source: String,
    pub columns: Vec<String>,
    /// The SQL for each column.
    pub values: Vec<String>,
    /// Whether the trigger is on INSERT, and so sees every row of the source.
    pub on_insert: bool,
    /// Its `WHEN` and `WHERE` conditions.
    conditions: Vec<String>,
}

impl Feed {
    pub fn all(schema: &Schema, objects: &[Object]) -> Vec<Self> {
        objects
            .iter()
            .filter(|object| object.kind == Kind::Trigger)
            .flat_map(|trigger| Self::of(schema, trigger))
            .collect()
    }

    fn of(schema: &Schema, trigger: &Object) -> Vec<Self> {
        let (all, text) = (tokens::scan(&trigger.sql).collect::<Vec<_>>(), |part: &[Token]| {
            tokens::span(&trigger.sql, part).to_owned()
        });
        let (heading, body) = all.split_at(all.iter().position(|token| token.is("begin")).unwrap_or(0));
        let after =
            |part: &[Token], word: &str| part.iter().position(|token| token.is(word)).map(|at| text(&part[at + 1..]));
        let feed = |statement: &[Token]| {
            let [name, rest @ ..] = &statement[statement.iter().position(|token| token.is("into"))? + 1..] else {
                return None;
            };
            let index = schema.named(&name.name()).filter(|object| object.kind == Kind::VirtualTable)?;
            let (columns, rest): (Vec<String>, _) = match rest.first()?.is("(") {
                true => (tokens::list(rest).0.iter().map(|column| column[0].name()).collect(), tokens::list(rest).1),
                false => {
                    let declared = tokens::module(&index.sql).1.into_iter().filter(|argument| !argument.contains('='));
                    (
                        declared.filter_map(|column| tokens::scan(column).next()).map(|column| column.name()).collect(),
                        rest,
                    )
                }
            };
            let (values, condition) = match rest {
                [select, list @ ..] if select.is("select") => {
                    let (open, close) = (Token { text: "(", start: 0 }, Token { text: ")", start: 0 });
                    let items = [
                        &[open],
                        &list[..list.iter().position(|token| token.is("where")).unwrap_or(list.len())],
                        &[close],
                    ]
                    .concat();
                    (tokens::list(&items).0.into_iter().map(text).collect(), after(list, "where"))
                }
                _ => (tokens::list(rest).0.into_iter().map(text).collect(), None),
            };
            let (on_insert, conditions) = (
                heading.iter().any(|token| token.is("insert")),
                after(heading, "when").into_iter().chain(condition).collect(),
            );
            Some(Self {
                index: index.name.clone(),
                source: trigger.table.clone(),
                columns,
                values,
                on_insert,
                conditions,
            })
        };
        body.split(|token| token.is(";")).filter_map(feed).collect()
    }

    /// The source's column that a value is, if it is just `new.column`.
    pub fn copied_column(value: &str) -> Option<String> {
        match &tokens::scan(value).collect::<Vec<_>>()[..] {
            [new, dot, column] if new.name().eq_ignore_ascii_case("new") && dot.is(".") => Some(column.name()),
            _ => None,
        }
    }

    /// The rows that the trigger would insert for the whole source.
    pub fn query(&self) -> String {
        let conditions: String = self.conditions.iter().map(|condition| format!(" AND ({condition}\n)")).collect();
        format!("SELECT {} FROM main.{} AS new WHERE 1{conditions}", self.values.join(", "), quote(&self.source))
    }

    pub fn refill(&self) -> String {
        format!("INSERT INTO main.{} ({}) {}", quote(&self.index), quote_all(&self.columns), self.query())
    }
}
