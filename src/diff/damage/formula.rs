//! The SQL of a partial or expression index, and how far the application's SQLite must agree with ours on it.
//!
//! The application may print and round a REAL otherwise, and may have its own `lower()` or NOCASE. So our
//! result counts as evidence only for *simple* values: NULL, integers, blobs, and ASCII text with no fraction in it.

use super::layout::{Source, TableLayout};
use crate::sqlite::tokens::{self, Definition, Token};
use crate::sqlite::{Value, quote};

/// How far our result for simple values can be trusted, from least to most.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Trust {
    None,
    /// It uses built-in functions or collations, which an application can replace.
    UnlessReplaced,
    Full,
}

const STEADY_FUNCTIONS: [&str; 19] = [
    "abs",
    "coalesce",
    "date",
    "hex",
    "ifnull",
    "iif",
    "instr",
    "json_extract",
    "length",
    "lower",
    "ltrim",
    "nullif",
    "replace",
    "rtrim",
    "substr",
    "substring",
    "trim",
    "typeof",
    "upper",
];
/// The words that a parenthesis can follow without being a call.
const KEYWORDS: [&str; 10] = ["and", "between", "case", "else", "in", "is", "not", "or", "then", "when"];
const REPLACEABLE_OPERATORS: [&str; 5] = ["collate", "glob", "like", "match", "regexp"];

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Formula {
    /// The SQL of each computed value of an entry, in order.
    pub expressions: Vec<String>,
    /// The `WHERE` clause of a partial index.
    pub condition: Option<String>,
    /// The places in a record of the columns that those read.
    pub inputs: Vec<usize>,
    pub trust_in_values: Trust,
    pub trust_in_condition: Trust,
    /// Whether a REAL may be turned into text on the way to the values, and to the condition.
    pub values_may_print: bool,
    pub condition_may_print: bool,
}

impl Formula {
    /// `None` for an index of stored values only, and of every row. `names` has the column of each source.
    pub fn read(
        table: &TableLayout,
        table_sql: &str,
        index_sql: &str,
        sources: &[Source],
        names: &[Option<String>],
    ) -> Option<Self> {
        let all: Vec<Token> = tokens::scan(index_sql).collect();
        let (items, rest) = tokens::list(&all);
        let condition = rest.split_first().filter(|(first, _)| first.is("where"));
        let condition = condition.map(|(_, condition)| tokens::span(index_sql, condition).to_owned());
        let mut expressions = Vec::new();
        for at in (0..sources.len()).filter(|at| sources[*at] == Source::Computed) {
            expressions.push(match (&names[at], items.get(at).copied().unwrap_or_default()) {
                (Some(column), _) => quote(column),
                (None, [item @ .., last]) if last.is("asc") || last.is("desc") => {
                    tokens::span(index_sql, item).to_owned()
                }
                (None, item) => tokens::span(index_sql, item).to_owned(),
            });
        }
        if expressions.is_empty() && condition.is_none() {
            return None;
        }
        let mut reader = Reader { table, definition: Definition::parse(table_sql), inputs: Vec::new() };
        let (trust_in_values, values_may_print) = reader.read(&expressions.join(", "));
        let (trust_in_condition, condition_may_print) = reader.read(condition.as_deref().unwrap_or_default());
        Some(Self {
            expressions,
            condition,
            inputs: reader.inputs,
            trust_in_values,
            trust_in_condition,
            values_may_print,
            condition_may_print,
        })
    }
}

struct Reader<'a> {
    table: &'a TableLayout,
    definition: Definition,
    inputs: Vec<usize>,
}

impl Reader<'_> {
    /// Notes the columns that an expression reads, also by way of generated ones. Returns the trust in it, and
    /// whether it may turn a REAL into text.
    fn read(&mut self, sql: &str) -> (Trust, bool) {
        let mut may_print = false;
        let (mut trust, mut unread, mut seen) = (Trust::Full, vec![sql], Vec::new());
        while let Some(sql) = unread.pop() {
            trust = trust.min(trust_in(sql));
            may_print |= makes_text(sql);
            for token in tokens::scan(sql) {
                let name = token.name();
                let mut columns = self.definition.columns.iter();
                let Some((name, definition)) = columns.find(|column| column.0.eq_ignore_ascii_case(&name)) else {
                    continue;
                };
                if seen.contains(&name) {
                    continue;
                }
                seen.push(name);
                if tokens::scan(definition).any(|token| token.is("collate")) {
                    trust = trust.min(Trust::UnlessReplaced);
                }
                match self.table.stored.iter().position(|column| column.name.eq_ignore_ascii_case(name)) {
                    Some(place) if has_unsteady_default(self.table, place) => {
                        self.inputs.push(place);
                        trust = Trust::None;
                    }
                    Some(place) => self.inputs.push(place),
                    None => {
                        // Its declared type may be TEXT.
                        may_print = true;
                        unread.push(generating_expression(definition));
                    }
                }
            }
        }
        (trust, may_print)
    }
}

fn generating_expression(definition: &str) -> &str {
    let after: Vec<Token> = tokens::scan(definition).skip_while(|token| !token.is("as")).collect();
    tokens::list(&after).0.first().map_or("", |expression| tokens::span(definition, expression))
}

fn is_among(token: &Token, words: &[&str]) -> bool {
    words.iter().any(|word| token.is(word))
}

fn is_a_call(token: &Token, next: &Token) -> bool {
    let is_a_name =
        token.text.len() > 1 || token.text.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_');
    is_a_name && next.is("(") && !is_among(token, &KEYWORDS)
}

fn is_an_arrow(token: &Token, next: &Token) -> bool {
    token.is("-") && next.is(">")
}

fn makes_text(sql: &str) -> bool {
    let all: Vec<Token> = tokens::scan(sql).collect();
    all.array_windows().any(|[token, next]| {
        is_a_call(token, next) || is_an_arrow(token, next) || is_among(token, &["|", "like", "glob"])
    })
}

fn trust_in(sql: &str) -> Trust {
    let all: Vec<Token> = tokens::scan(sql).collect();
    if all.iter().any(is_part_of_a_real) {
        return Trust::None;
    }
    let mut trust = Trust::Full;
    for [token, next] in all.array_windows() {
        if is_a_call(token, next) && !is_among(token, &STEADY_FUNCTIONS) {
            return Trust::None;
        }
        if is_a_call(token, next) || is_an_arrow(token, next) || is_among(token, &REPLACEABLE_OPERATORS) {
            trust = Trust::UnlessReplaced;
        }
    }
    trust
}

fn is_part_of_a_real(token: &Token) -> bool {
    let is_a_number = token.text.starts_with(|first: char| first.is_ascii_digit());
    token.is(".") || is_a_number && token.text.parse::<i64>().is_err() || has_a_fraction(token.text.as_bytes())
}

pub(super) fn has_a_fraction(text: &[u8]) -> bool {
    text.array_windows()
        .any(|[before, point, after]| *point == b'.' && before.is_ascii_digit() && after.is_ascii_digit())
}

/// Whether versions of SQLite may differ on what a column holds in rows that are older than it, as they
/// do on `DEFAULT 1.0`.
pub(super) fn has_unsteady_default(table: &TableLayout, place: usize) -> bool {
    let Some(default) = &table.stored[place].default else { return false };
    if default.to_ascii_uppercase().starts_with("CURRENT_") {
        // A column with such a default cannot be added to a table that has rows.
        return false;
    }
    let is_an_integer = default.parse::<i64>().is_ok_and(|number| number.to_string() == *default);
    let is_a_string = default.starts_with('\'') && tokens::scan(default).count() == 1;
    let is_a_truth_value = ["true", "false"].iter().any(|word| default.eq_ignore_ascii_case(word))
        && !["CHAR", "CLOB", "TEXT"]
            .iter()
            .any(|word| table.stored[place].declared_type.to_ascii_uppercase().contains(word));
    !(is_an_integer
        || is_a_string && !has_a_fraction(default.as_bytes())
        || is_a_truth_value
        || default.eq_ignore_ascii_case("null"))
}

pub(super) fn is_simple(value: &Value) -> bool {
    match value {
        Value::Null | Value::Integer(_) | Value::Blob(_) => true,
        Value::Real(_) => false,
        Value::Text(text) => text.is_ascii() && !has_a_fraction(text),
    }
}
