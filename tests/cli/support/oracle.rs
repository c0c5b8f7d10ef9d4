//! Everything that two copies of a database must share, read with plain SQL and none of the
//! product's code.

use std::collections::BTreeMap;
use std::path::Path;

use super::{connect, rows};

pub type Contents = BTreeMap<String, Vec<String>>;

pub fn contents(path: &Path) -> Contents {
    assert!(path.exists(), "there is no {}", path.display());
    let conn = connect(path);
    let ours = "tbl_name != '_sync' AND name NOT LIKE 'sqlite_stat%'";
    let mut found = Contents::new();
    found.insert(
        "schema".to_owned(),
        rows(&conn, &format!("SELECT type, name, sql, hex(sql) FROM sqlite_schema WHERE {ours} ORDER BY 1, 2")),
    );
    for pragma in ["user_version", "application_id", "encoding"] {
        found.insert(pragma.to_owned(), rows(&conn, &format!("PRAGMA {pragma}")));
    }
    let has_virtual = !rows(&conn, "SELECT 1 FROM sqlite_schema WHERE type = 'table' AND rootpage = 0").is_empty();
    for name in rows(&conn, &format!("SELECT name FROM sqlite_schema WHERE type = 'table' AND rootpage > 0 AND {ours}"))
    {
        let (quoted, literal) = (format!("\"{}\"", name.replace('"', "\"\"")), name.replace('\'', "''"));
        let mut columns = rows(&conn, &format!("SELECT name FROM pragma_table_xinfo('{literal}')"));
        let keyed = rows(&conn, &format!("SELECT max(pk) FROM pragma_table_xinfo('{literal}')")) != ["0"];
        let has_rowid = conn.prepare(&format!("SELECT t._rowid_ FROM {quoted} AS t")).is_ok();
        if has_rowid && name != "sqlite_sequence" && (has_virtual || !keyed) {
            columns.push("_rowid_".to_owned());
        }
        let exact = |column: &String| {
            let column = format!("t.\"{}\"", column.replace('"', "\"\""));
            format!("typeof({column}), iif(typeof({column}) IN ('text', 'blob'), hex({column}), {column})")
        };
        let mut table = rows(
            &conn,
            &format!("SELECT {} FROM {quoted} AS t", columns.iter().map(exact).collect::<Vec<_>>().join(", ")),
        );
        table.sort();
        found.insert(format!("table {name}"), table);
    }
    found
}

#[track_caller]
pub fn assert_same(got: &Path, wanted: &Path) {
    let (got, wanted) = (contents(got), contents(wanted));
    for key in got.keys().chain(wanted.keys()).filter(|key| got.get(*key) != wanted.get(*key)) {
        let only = |a: &Contents, b: &Contents| {
            let missing =
                a.get(key).into_iter().flatten().filter(|row| b.get(key).is_none_or(|rows| !rows.contains(row)));
            missing.take(3).map(|row| format!("{row:.300}")).collect::<Vec<_>>()
        };
        assert_eq!(only(&got, &wanted), only(&wanted, &got), "the copies differ in {key}");
        assert_eq!(got.get(key).map(Vec::len), wanted.get(key).map(Vec::len), "the copies differ in {key}");
    }
    assert!(got == wanted, "the copies differ in how often a row occurs");
}
