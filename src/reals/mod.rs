//! Computing from a REAL what the application's SQLite would, which prints one with 15 digits or 17.
//!
//! A stored value is carried where there is one. The rest is computed with the application's digits.
//! Where nothing tells those, it is computed both ways, and the command stops if the two differ.

mod borderline;
pub(crate) mod deletions;
mod formula;
pub(crate) mod indexes;
mod probe;
pub(crate) mod stored;

use std::path::PathBuf;

use self::formula::Formula;
use self::probe::Votes;
use crate::diff::{Comparison, Side};
use crate::error::{Error, Result};
use crate::sqlite::{Chance, Conn, Digits, Kind, State, tokens};
use crate::util::{durable, text};

/// So many of each table's newest rows are asked whether they bear out the header.
const SAMPLE: Option<u32> = Some(256);

/// What a clone knows of the SQLite in the application that uses one of its databases.
#[derive(Debug, Clone)]
pub(crate) struct Application {
    /// The `real_digits` setting.
    pub stated: Option<Digits>,
    /// The file that has the version of the last SQLite, other than ours, to write the database's header.
    pub note: PathBuf,
}

impl Application {
    /// To call before `db` writes to the live database, which puts its own version in the header.
    pub fn note_writer(&self, live: &Conn) -> Result<()> {
        match live.foreign_writer()? {
            Some(version) if self.last_writer()? != Some(version) => {
                durable::replace_unflushed(&self.note, version.to_string().as_bytes())
            }
            _ => Ok(()),
        }
    }

    /// A note that a crash has cut short tells nothing.
    fn last_writer(&self) -> Result<Option<u32>> {
        let version = text::read(&self.note)?.and_then(|version| version.parse().ok());
        Ok(version.filter(|version| *version >= 3_000_000))
    }

    /// The setting, or else the last writer's digits. That writer may have been a shell or a viewer, so it
    /// does not count if all that `states` show was computed the other way.
    pub fn digits(&self, states: &[&State]) -> Result<Option<Digits>> {
        if self.stated.is_some() {
            return Ok(self.stated);
        }
        let Some(digits) = self.last_writer()?.map(Digits::of_version) else { return Ok(None) };
        let is_contradicted = Votes::seeking(digits).with_all(states, SAMPLE)?.unanimous() == Some(digits.other());
        Ok((!is_contradicted).then_some(digits))
    }

    /// Has `work` make a new state from `inputs`, as the application's SQLite would. It may run up to three
    /// times, must write only through connections that it opens itself, and is subject to [`Digits::during`].
    pub fn compute<T>(
        &self,
        inputs: &[&State],
        mut work: impl FnMut() -> Result<T>,
        state_of: impl Fn(&T) -> &State,
    ) -> Result<T> {
        let digits = match self.digits(inputs)? {
            Some(digits) => digits,
            None => {
                let chance = Chance::new()?;
                let old = chance.repeating(|| Digits::Fifteen.during(&mut work));
                let new = chance.repeating(|| Digits::Seventeen.during(&mut work));
                let what = match (old, new) {
                    (Ok(old), Ok(new)) => match difference(state_of(&old), state_of(&new))? {
                        None => return Ok(new),
                        Some(what) => what,
                    },
                    (Err(error), Err(_)) => return Err(error),
                    (Err(error), _) | (_, Err(error)) if is_about_the_rows(&error) => {
                        format!("whether this goes through ({})", error.reason())
                    }
                    (Err(error), _) | (_, Err(error)) => return Err(error),
                };
                self.shown_by(inputs)?.ok_or_else(|| undecided(&what))?
            }
        };
        let outcome = digits.during(work)?;
        if digits == Digits::Fifteen {
            borderline::check(inputs, state_of(&outcome))?;
        }
        Ok(outcome)
    }

    /// The digits with which everything in `states` was computed, unless the last writer has others.
    fn shown_by(&self, states: &[&State]) -> Result<Option<Digits>> {
        let (shown, writer) =
            (Votes::default().with_all(states, None)?.unanimous(), self.last_writer()?.map(Digits::of_version));
        Ok(if writer.is_none() || writer == shown { shown } else { None })
    }
}

/// Whether SQLite may print a REAL when rows are copied into this state's tables as they are.
pub(crate) fn may_print(state: &State) -> Result<bool> {
    let side = Side::of(state)?;
    let has_checks =
        side.schema.of_kind(Kind::Table).any(|table| tokens::scan(&table.sql).any(|word| word.is("check")));
    Ok(has_checks || side.schema.has_virtual() || !Formula::all(&side)?.is_empty())
}

fn is_about_the_rows(error: &Error) -> bool {
    error.is_about_content() || error.exit_code() == 3
}

/// Names something in which two states differ.
fn difference(one: &State, other: &State) -> Result<Option<String>> {
    let comparison = Comparison::new(one, other)?;
    for table in comparison.tables() {
        if comparison.has_changed_rows(table)? {
            let owner = comparison.new.schema.shadow_owner(table).map_or(table, |owner| &owner.name);
            return Ok(Some(format!("what {owner} is to hold")));
        }
    }
    let tables: Vec<&str> = comparison.new.schema.of_kind(Kind::Table).map(|table| table.name.as_str()).collect();
    Ok(comparison.index_with_other_entries(&tables)?.map(|index| format!("what the index {index} is to hold")))
}

fn undecided(what: &str) -> Error {
    Error::stopped(
        format!("{what} depends on how the application's SQLite prints a REAL, and `db` cannot tell which way it does"),
        "Ask the application for `SELECT sqlite_version()`. Put `real_digits = 15` in .stencila/db.local.toml if that is \
         before 3.52, and `real_digits = 17` if not. Then run the command again.",
    )
}
