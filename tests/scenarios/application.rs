//! A database as an application opens and reads it. The library's tests and the binary's both include this.

use std::path::Path;

use rusqlite::Connection;
use rusqlite::functions::FunctionFlags;
use rusqlite::types::ValueRef;

/// Opens a database as an application would, with a function and a collation of its own.
pub fn connect(path: &Path) -> Connection {
    let conn = Connection::open(path).unwrap();
    conn.busy_timeout(std::time::Duration::from_secs(60)).unwrap();
    conn.create_collation("backwards", |a, b| a.chars().rev().cmp(b.chars().rev())).unwrap();
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
    conn.create_scalar_function("shout", 1, flags, |call| {
        Ok(call.get::<Option<String>>(0)?.map(|text| text.to_uppercase()))
    })
    .unwrap();
    conn.execute_batch("PRAGMA synchronous = OFF").unwrap();
    conn
}

/// Each row of a query, with its values joined by `|`.
pub fn rows(conn: &Connection, query: &str) -> Vec<String> {
    let mut stmt = conn.prepare(query).unwrap();
    let columns = stmt.column_count();
    let show = |value: ValueRef| match value {
        ValueRef::Null => "NULL".to_owned(),
        ValueRef::Integer(number) => number.to_string(),
        ValueRef::Real(number) => format!("{number:?}"),
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => String::from_utf8_lossy(bytes).into_owned(),
    };
    let rows =
        stmt.query_map([], |row| Ok((0..columns).map(|at| show(row.get_ref_unwrap(at))).collect::<Vec<_>>().join("|")));
    rows.unwrap().map(Result::unwrap).collect()
}
