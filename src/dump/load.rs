//! Running a dump.

use std::io::Read;
use std::path::Path;

use crate::error::{Error, Result};
use crate::sqlite::{Image, State, script};

/// Runs a dump in an empty database. Also returns the first line that is not UTF-8.
pub(crate) fn load(dump: impl Read, scratch: &Path) -> Result<(State, Option<usize>)> {
    let (mut state, mut not_utf8) = (State::open(Image::blank(scratch)?)?, None);
    script::confine(&mut state.conn)?;
    script::run(&state.conn, dump, |statement| {
        not_utf8 = not_utf8.or(str::from_utf8(&statement.sql).err().map(|_| statement.line))
    })?;
    // A dump may write to the schema directly, so it is read afresh.
    let loaded = State::open(state.image.clone()).and_then(|loaded| loaded.schema().map(|_| loaded));
    Ok((
        loaded.map_err(|error| Error::unfit(format!("it leaves a schema that is not valid: {}", error.reason())))?,
        not_utf8,
    ))
}
