//! Running the SQL that a tracked file brings.

use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::sqlite::{Conn, Value};

const PATIENCE: Duration = Duration::from_secs(60);

/// The first row of a query. As a subquery it can only read, and it is given a minute.
pub(crate) fn first_row(conn: &Conn, query: &str, parameters: &[Value]) -> Result<Option<Vec<Value>>> {
    let query = query.trim_end().trim_end_matches(';');
    let deadline = Instant::now() + PATIENCE;
    let row = conn.until(deadline, || conn.prepare(&format!("SELECT * FROM ({query}\n)"))?.first(parameters));
    if row.is_err() && Instant::now() > deadline {
        return Err(Error::failed(
            format!("a rule's SQL ran for more than a minute: {query:.100}"),
            "Simplify it in .stencila/db.toml, or add an index.",
        ));
    }
    row
}

/// The error for a rule whose SQL does not run.
pub(crate) fn invalid(table: &str, sql: &str, error: Error) -> Error {
    if !error.is_about_content() {
        return error;
    }
    Error::failed(
        format!("a rule of {table} cannot be run: {} in `{sql:.100}`", error.reason()),
        "Correct it in .stencila/db.toml, then try again.",
    )
}
