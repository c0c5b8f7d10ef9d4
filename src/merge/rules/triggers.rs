//! What triggers do to columns, read from their text.

use std::collections::HashMap;

use crate::sqlite::tokens::{self, Token};
use crate::sqlite::{Kind, Object};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effect {
    /// `n = n + …` or `n = n - …`
    Adds,
    Raises,
    Lowers,
    /// It sets the time.
    Stamps,
    Other,
}

/// One assignment in a trigger.
#[derive(Debug, Clone)]
pub(crate) struct Keeper {
    pub trigger: String,
    /// The table that the trigger is on, in lower case.
    pub source: String,
    pub effect: Effect,
    /// Whether the statement makes the row if it is not there, so that a total starts from nothing.
    pub is_upsert: bool,
}

/// By table and column, in lower case.
#[derive(Default)]
pub(crate) struct Keepers(HashMap<(String, String), Vec<Keeper>>);

impl Keepers {
    pub fn read(objects: &[Object]) -> Self {
        let mut keepers = Self::default();
        for trigger in objects.iter().filter(|object| object.kind == Kind::Trigger) {
            let all: Vec<Token> = tokens::scan(&trigger.sql).skip_while(|token| !token.is("begin")).skip(1).collect();
            for statement in all.split(|token| token.is(";")) {
                keepers.read_statement(trigger, statement);
            }
        }
        keepers
    }

    fn read_statement(&mut self, trigger: &Object, statement: &[Token]) {
        let Some(set) = statement.iter().position(|token| token.is("set")).filter(|at| *at > 0) else { return };
        let into = statement[..set].iter().position(|token| token.is("into"));
        let table = statement[into.map_or(set - 1, |at| at + 1)].name().to_ascii_lowercase();
        for assignment in assignments(&statement[set + 1..]) {
            let [column, equals, value @ ..] = assignment else { continue };
            if equals.is("=") {
                let column = column.name().to_ascii_lowercase();
                let (effect, source) = (effect(&column, value), trigger.table.to_ascii_lowercase());
                let keeper = Keeper { trigger: trigger.name.clone(), source, effect, is_upsert: into.is_some() };
                self.0.entry((table.clone(), column)).or_default().push(keeper);
            }
        }
    }

    pub fn of(&self, table: &str, column: &str) -> &[Keeper] {
        self.0.get(&(table.to_ascii_lowercase(), column.to_ascii_lowercase())).map_or(&[], Vec::as_slice)
    }

    /// A trigger that keeps a column, if all that do have this effect.
    pub fn all_with(&self, table: &str, column: &str, effect: Effect) -> Option<&Keeper> {
        let keepers = self.of(table, column);
        keepers.first().filter(|_| keepers.iter().all(|keeper| keeper.effect == effect))
    }

    /// The tables whose triggers add to a total in another table.
    pub fn sources_of_totals(&self) -> impl Iterator<Item = &String> {
        self.0.iter().flat_map(|((table, _), keepers)| {
            keepers
                .iter()
                .filter(move |keeper| keeper.effect == Effect::Adds && keeper.source != *table)
                .map(|keeper| &keeper.source)
        })
    }
}

/// The comma-separated parts of a SET clause.
fn assignments<'t, 's>(clause: &'t [Token<'s>]) -> Vec<&'t [Token<'s>]> {
    let (mut parts, mut start, mut depth) = (Vec::new(), 0, 0);
    for (at, token) in clause.iter().enumerate() {
        depth += i32::from(token.is("(")) - i32::from(token.is(")"));
        if depth == 0 && (token.is(",") || token.is("where") || token.is("from")) {
            parts.push(&clause[start..at]);
            start = at + 1;
            if !token.is(",") {
                return parts;
            }
        }
    }
    parts.push(&clause[start..]);
    parts
}

fn effect(column: &str, value: &[Token]) -> Effect {
    // `@` stands for the column's own value, however it is written.
    let mut text = String::from(" ");
    for (at, token) in value.iter().enumerate() {
        let is_of_another_row =
            at >= 2 && value[at - 1].is(".") && ["new", "excluded"].iter().any(|row| value[at - 2].is(row));
        match token.name().eq_ignore_ascii_case(column) && !is_of_another_row {
            true if at >= 2 && value[at - 1].is(".") => {
                text.truncate(text.len() - value[at - 2].text.len() - 3);
                text += "@ ";
            }
            true => text += "@ ",
            false => text += &format!("{} ", token.text.to_ascii_lowercase()),
        }
    }
    let text = text.replace("coalesce ( @ , 0 )", "@").replace("ifnull ( @ , 0 )", "@");
    let is_once = text.matches(" @ ").count() == 1;
    let is_a_term = text.starts_with(" @ + ") || text.starts_with(" @ - ") || text.ends_with(" + @ ");
    if is_once && is_a_term {
        Effect::Adds
    } else if text.starts_with(" max ( ") && text.contains(" @ ") {
        Effect::Raises
    } else if text.starts_with(" min ( ") && text.contains(" @ ") {
        Effect::Lowers
    } else if !text.contains(" @ ")
        && ["current_timestamp", "'now'", "unixepoch ( )"].iter().any(|now| text.contains(now))
        && !text.contains("'+")
    {
        Effect::Stamps
    } else {
        Effect::Other
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tells_what_an_assignment_does() {
        for (value, wanted) in [
            ("n - new.qty * 2", Effect::Adds),
            ("coalesce(stock.\"N\", 0) + excluded.n", Effect::Adds),
            ("1 + n", Effect::Adds),
            ("max(n, new.n)", Effect::Raises),
            ("datetime('now')", Effect::Stamps),
            ("datetime('now', '+1 day')", Effect::Other),
            ("n * 2", Effect::Other),
            ("n + n / 10", Effect::Other),
            ("new.n + 1", Effect::Other),
        ] {
            assert_eq!(effect("n", &tokens::scan(value).collect::<Vec<_>>()), wanted, "{value}");
        }
    }
}
