//! Running SQL that somebody else wrote, a statement at a time, so that it can touch nothing but
//! the state it is given.

use std::ffi::CString;
use std::io::{self, BufRead, Read};
use std::sync::{Arc, Mutex};

use rusqlite::hooks::{AuthAction, AuthContext, Authorization};
use rusqlite::{ErrorCode, ffi};

use super::{Conn, tokens};
use crate::error::{Complaint, Error, Result};
use crate::util::parallel::lock;
use crate::util::utf16;

/// SQLite's own limit on a statement.
const MAX_STATEMENT: usize = 1_000_000_000;

/// Lets a connection's SQL behave as it would anywhere, except that it cannot reach other files.
pub(crate) fn confine(conn: &mut Conn) -> Result<()> {
    confine_and_watch(conn, None)
}

/// A table that a statement writes, or a column that it reads, by their names in lower case.
pub(crate) enum Access {
    Read { table: String, column: String },
    Write { table: String },
}

/// As [`confine`], and adds to `accesses` what each statement and its triggers may touch.
pub(crate) fn confine_and_watch(conn: &mut Conn, accesses: Option<Arc<Mutex<Vec<Access>>>>) -> Result<()> {
    let note = move |access: Access| {
        if let Some(accesses) = &accesses {
            lock(accesses).push(access);
        }
        Authorization::Allow
    };
    conn.enable_triggers(true)?;
    conn.enforce_checks(true)?;
    Ok(conn.authorizer(Some(move |context: AuthContext<'_>| match context.action {
        AuthAction::Read { table_name, column_name } => {
            note(Access::Read { table: table_name.to_ascii_lowercase(), column: column_name.to_ascii_lowercase() })
        }
        AuthAction::Insert { table_name }
        | AuthAction::Update { table_name, .. }
        | AuthAction::Delete { table_name } => note(Access::Write { table: table_name.to_ascii_lowercase() }),
        AuthAction::Attach { .. } | AuthAction::Unknown { code: ffi::SQLITE_ATTACH, .. } => Authorization::Deny,
        AuthAction::Function { function_name: "load_extension" | "fts3_tokenizer" } => Authorization::Deny,
        AuthAction::Pragma { pragma_name, pragma_value: Some(_) } => match pragma_name.to_ascii_lowercase().as_str() {
            "temp_store_directory" | "data_store_directory" => Authorization::Deny,
            // These tune a connection or its files, which are ours.
            "journal_mode" | "locking_mode" | "synchronous" | "foreign_keys" | "trusted_schema" | "cache_size"
            | "temp_store" | "mmap_size" | "threads" | "hard_heap_limit" | "soft_heap_limit" | "cache_spill"
            | "cell_size_check" => Authorization::Ignore,
            _ => Authorization::Allow,
        },
        _ => Authorization::Allow,
    }))?)
}

/// Why a statement failed, for a message.
pub(crate) fn explain(error: &Error) -> String {
    match error.complaint() {
        Complaint::NotAuthorized => "it may not attach or write other files, or load extensions".to_owned(),
        _ => error.reason(),
    }
}

pub(crate) struct Statement {
    /// Where it starts, past any comments.
    pub line: usize,
    pub sql: Vec<u8>,
}

impl Statement {
    /// Its first words, for a message.
    pub fn opening(&self) -> String {
        let text = String::from_utf8_lossy(&self.sql[..self.sql.len().min(400)])
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ");
        text.char_indices().nth(70).map_or(text.clone(), |(end, _)| format!("{}…", &text[..end]))
    }
}

/// Runs a script in one transaction, in place of any that it begins and commits itself. `seen` is
/// given each statement that has run. An error of the script's names its line.
pub(crate) fn run(conn: &Conn, script: impl Read, mut seen: impl FnMut(&Statement)) -> Result<()> {
    let (mut statements, mut begun) = (Statements::new(script)?, None);
    conn.run("BEGIN")?;
    while let Some(statement) = statements.next()? {
        let located = |why: &str| format!("line {}, `{}`: {why}", statement.line, statement.opening());
        let failed = |why: &str| Error::unfit(located(why));
        let opening = String::from_utf8_lossy(&statement.sql[..statement.sql.len().min(60)]).to_ascii_lowercase();
        match tokens::scan(&opening).take(3).map(|token| token.text).collect::<Vec<_>>()[..] {
            ["begin", ..] => begun = Some(statement.line),
            ["commit" | "end", ..] => begun = None,
            ["rollback", ref rest @ ..] if !rest.contains(&"to") => return Err(failed("the script takes itself back")),
            [".", ..] => return Err(failed("that is a command of the sqlite3 shell, and not SQL")),
            _ => match execute(conn, &statement.sql) {
                Err(error) if matches!(error.sqlite_code(), Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure)) => {
                    return Err(error);
                }
                Err(error) => return Err(error.reworded(located(&explain(&error)))),
                Ok(()) if opening.starts_with("pragma") => conn.forget_encoding(),
                Ok(()) => seen(&statement),
            },
        }
    }
    match begun {
        Some(line) => {
            Err(Error::unfit(format!("line {line}: this transaction is never committed, so the file may be cut short")))
        }
        None => conn.run("COMMIT"),
    }
}

fn execute(conn: &Conn, sql: &[u8]) -> Result<()> {
    let run = || conn.prepare_first(sql).and_then(|(mut prepared, _)| prepared.run([]));
    match run() {
        // The shell dumps this table even if no AUTOINCREMENT table is left to make it.
        Err(error) if error.complaint() == Complaint::NoCounters => {
            conn.execute_batch(super::Counters::CREATE).map_err(Error::from).and_then(|()| run())
        }
        outcome => outcome,
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Inside {
    Code,
    Quoted(u8),
    Comment,
}

/// Splits a stream into statements.
pub(crate) struct Statements<'r> {
    input: Box<dyn BufRead + 'r>,
    line: Vec<u8>,
    at: usize,
    number: usize,
    /// Whether the file's line ends were made CRLF, going by the first. If not, a CR is content.
    crlf: bool,
}

impl<'r> Statements<'r> {
    pub fn new(script: impl Read + 'r) -> Result<Self> {
        let input = utf16::as_utf8(script)?;
        Ok(Self { input, line: Vec::new(), at: 0, number: 0, crlf: false })
    }

    fn invalid(&self, why: &str) -> Error {
        Error::unfit(format!("line {}: {why}", self.number))
    }

    /// Reads on. A long line comes in pieces, each ending where no two-byte mark can be split.
    fn refill(&mut self) -> Result<bool> {
        let starts_line = self.number == 0 || self.line.ends_with(b"\n");
        let first = self.number == 0;
        self.number += usize::from(starts_line);
        self.line.clear();
        loop {
            match (&mut self.input)
                .take(if self.line.is_empty() { 1 << 16 } else { 1 })
                .read_until(b'\n', &mut self.line)
            {
                Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                    return Err(self.invalid("it is not valid UTF-16"));
                }
                Ok(1..)
                    if matches!(self.line.last(), Some(b'-' | b'/' | b'*' | b'\r'))
                        && self.line.len() < MAX_STATEMENT => {}
                Ok(_) => break,
                Err(error) => return Err(error.into()),
            }
        }
        if self.line.contains(&0) {
            return Err(self.invalid("it has a NUL byte, so this is not SQL text"));
        }
        self.at = if first && self.line.starts_with(b"\xef\xbb\xbf") { 3 } else { 0 };
        self.crlf |= self.number == 1 && self.line.ends_with(b"\r\n");
        if self.crlf && self.line.ends_with(b"\r\n") {
            self.line.remove(self.line.len() - 2);
        }
        Ok(!self.line.is_empty())
    }

    pub fn next(&mut self) -> Result<Option<Statement>> {
        let (mut statement, mut inside) = (Statement { line: 0, sql: Vec::new() }, Inside::Code);
        while self.at < self.line.len() || self.refill()? {
            let rest = &self.line[self.at..];
            let through = |end: u8| rest.iter().position(|byte| *byte == end).map(|at| at + 1);
            let (length, next, is_code) = match (inside, rest) {
                (_, []) => continue,
                (Inside::Quoted(end), _) => {
                    through(end).map_or((rest.len(), inside, false), |length| (length, Inside::Code, false))
                }
                (Inside::Comment, [b'*', b'/', ..]) => (2, Inside::Code, false),
                (Inside::Comment, _) => (1, inside, false),
                (_, [b'-', b'-', ..]) => (2, Inside::Quoted(b'\n'), false),
                (_, [b'/', b'*', ..]) => (2, Inside::Comment, false),
                (_, [b'[', ..]) => (1, Inside::Quoted(b']'), true),
                (_, [mark @ (b'\'' | b'"' | b'`'), ..]) => (1, Inside::Quoted(*mark), true),
                (_, [byte, ..]) => (1, inside, !byte.is_ascii_whitespace()),
            };
            if is_code && statement.sql.is_empty() {
                statement.line = self.number;
            }
            if is_code || !statement.sql.is_empty() {
                statement.sql.extend(&rest[..length]);
            }
            let ends = is_code && rest[0] == b';';
            (self.at, inside) = (self.at + length, next);
            if ends && is_complete(&statement.sql) {
                return Ok(Some(statement));
            }
            if statement.sql.len() > MAX_STATEMENT {
                return Err(self.invalid("a statement is longer than SQLite's limit of 1,000,000,000 bytes"));
            }
        }
        Ok((!statement.sql.is_empty()).then_some(statement))
    }
}

/// Whether a semicolon ends the statement, which inside a trigger it does not.
fn is_complete(sql: &[u8]) -> bool {
    let may_be_trigger = sql.get(..6).is_some_and(|word| word.eq_ignore_ascii_case(b"create"));
    // SAFETY: the argument is a C string that outlives the call.
    !may_be_trigger || CString::new(sql).is_ok_and(|sql| unsafe { ffi::sqlite3_complete(sql.as_ptr()) } != 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(script: &[u8]) -> Vec<(usize, String)> {
        let mut statements = Statements::new(script).unwrap();
        std::iter::from_fn(|| statements.next().unwrap()).map(|s| (s.line, String::from_utf8(s.sql).unwrap())).collect()
    }

    #[test]
    fn splits_only_where_statements_end() {
        let script = "-- a;\n/* b; */ SELECT ';\n'; SELECT [;];\nCREATE TRIGGER t AFTER INSERT ON x BEGIN\n  SELECT 1;\nEND;\nSELECT 2";
        let wanted = [
            (2, "SELECT ';\n';"),
            (3, "SELECT [;];"),
            (4, "CREATE TRIGGER t AFTER INSERT ON x BEGIN\n  SELECT 1;\nEND;"),
            (7, "SELECT 2"),
        ];
        let wanted = wanted.map(|(line, sql)| (line, sql.to_owned()));
        let windows = format!("\u{feff}{}", script.replace('\n', "\r\n"));
        let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [script.as_bytes(), windows.as_bytes(), &utf16] {
            assert_eq!(split(bytes), wanted);
        }
    }

    #[test]
    fn a_comment_may_open_across_two_reads() {
        let script = format!("{}-- x;\nSELECT 1;", " ".repeat((1 << 16) - 1));
        assert_eq!(split(script.as_bytes()), [(2, "SELECT 1;".to_owned())]);
    }
}
