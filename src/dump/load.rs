//! Running a dump.

use std::io::Read;
use std::path::Path;

use crate::error::{Error, Result};
use crate::reals::deletions;
use crate::sqlite::{Image, State, script, tokens};

/// Runs a dump in an empty database. Also returns the first line that is not UTF-8.
pub(crate) fn load(dump: impl Read, scratch: &Path) -> Result<(State, Option<usize>)> {
    let (mut state, mut not_utf8) = (State::open(Image::blank(scratch)?)?, None);
    script::confine(&mut state.conn)?;
    let mut activity = Activity::default();
    script::run(&state.conn, dump, |statement| {
        not_utf8 = not_utf8.or(str::from_utf8(&statement.sql).err().map(|_| statement.line));
        activity.note(&String::from_utf8_lossy(&statement.sql));
    })?;
    // A dump may write to the schema directly, so it is read afresh.
    let loaded = State::open(state.image.clone()).and_then(|loaded| loaded.schema().map(|_| loaded));
    let loaded =
        loaded.map_err(|error| Error::unfit(format!("it leaves a schema that is not valid: {}", error.reason())))?;
    if activity.may_have_deleted_from_virtual_table {
        deletions::mend(&State::open(Image::blank(scratch)?)?, &loaded)?;
    }
    Ok((loaded, not_utf8))
}

/// Tells a script that edits a full-text index from a dump that only fills one, which is loaded as it is.
#[derive(Default)]
struct Activity {
    has_created_virtual_table: bool,
    may_have_deleted_from_virtual_table: bool,
}

impl Activity {
    fn note(&mut self, sql: &str) {
        let mut words = tokens::scan(sql);
        if words.next().is_some_and(|word| word.is("create")) {
            self.has_created_virtual_table |= words.next().is_some_and(|word| word.is("virtual"));
        } else if self.has_created_virtual_table {
            let has = |keyword: &str| tokens::scan(sql).any(|word| word.is(keyword));
            let is_about_counters = tokens::scan(sql).any(|word| word.name() == "sqlite_sequence");
            // A dump calls the function replace() for line breaks, so only the clause counts.
            let replaces = tokens::scan(sql)
                .zip(tokens::scan(sql).skip(1))
                .any(|(word, next)| word.is("replace") && next.is("into"));
            self.may_have_deleted_from_virtual_table |=
                (has("delete") || has("update") || replaces) && !is_about_counters;
        }
    }
}
