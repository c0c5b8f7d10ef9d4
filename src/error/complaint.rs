//! The only code that reads the wording of SQLite's messages.
//!
//! SQLite gives one error code to many causes. Those that change what `db` does next are told apart
//! here, as the error arrives, and matched by type everywhere else.

/// What an error of SQLite's is about, beyond its code.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Complaint {
    /// The schema uses a function or collation that only the application has.
    NeedsApplication,
    /// The authorizer refused the statement.
    NotAuthorized,
    /// `sqlite_sequence` does not exist yet.
    NoCounters,
    /// A foreign key names columns that are not a key of its parent.
    ForeignKeyMismatch,
    Other,
}

const WORDINGS: [(&str, Complaint); 8] = [
    ("no such collation", Complaint::NeedsApplication),
    ("no such function", Complaint::NeedsApplication),
    ("unknown function", Complaint::NeedsApplication),
    // The planner says this of a table whose only index needs a missing collation.
    ("no query solution", Complaint::NeedsApplication),
    ("not authorized", Complaint::NotAuthorized),
    ("authorization denied", Complaint::NotAuthorized),
    ("no such table: sqlite_sequence", Complaint::NoCounters),
    ("foreign key mismatch", Complaint::ForeignKeyMismatch),
];

impl Complaint {
    pub(super) fn of(message: &str) -> Self {
        let known = WORDINGS.iter().find(|(wording, _)| message.contains(wording));
        known.map_or(Self::Other, |(_, complaint)| *complaint)
    }
}

/// What one line of `PRAGMA integrity_check` or `quick_check` says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Finding {
    /// `ok`, or a heading.
    Nothing,
    /// A value breaks its column's declared type or NOT NULL.
    UnfitValue,
    KeysOutOfOrder,
    Damage,
}

impl Finding {
    pub fn of(line: &str) -> Self {
        if line == "ok" || line.starts_with("***") {
            Self::Nothing
        } else if line.contains(" value in ") {
            Self::UnfitValue
        } else if line.contains("PRIMARY KEY order") {
            Self::KeysOutOfOrder
        } else {
            Self::Damage
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Error;

    #[test]
    fn the_bundled_sqlite_words_its_errors_as_expected() {
        let conn = rusqlite::Connection::open_in_memory().unwrap();
        conn.execute_batch("CREATE TABLE p (a); CREATE TABLE c (a REFERENCES p (a))").unwrap();
        for (sql, wanted) in [
            ("SELECT a FROM p ORDER BY a COLLATE theirs", Complaint::NeedsApplication),
            ("SELECT theirs(1)", Complaint::NeedsApplication),
            ("DELETE FROM sqlite_sequence", Complaint::NoCounters),
            ("PRAGMA foreign_key_check(c)", Complaint::ForeignKeyMismatch),
            ("SELECT * FROM nowhere", Complaint::Other),
        ] {
            assert_eq!(Error::from(conn.execute_batch(sql).unwrap_err()).complaint(), wanted, "{sql}");
        }
    }
}
