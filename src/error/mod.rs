//! Every way a command can fail, with the next step and the exit status for each.

mod complaint;

pub(crate) use complaint::{Complaint, Finding};

use std::io;
use std::path::{Path, PathBuf};

use rusqlite::ErrorCode;

pub(crate) const MEMORY_HINT: &str =
    "A row must fit in memory a few times over. Raise the limit on memory, or make the largest values smaller.";

/// A result whose error is [`Error`].
pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation did not finish. `Display` gives the cause and [`Error::hint`] the next step.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub(crate) struct Error(Box<Cause>);

#[derive(Debug, thiserror::Error)]
pub(crate) enum Cause {
    #[error("{message}")]
    Failed { message: String, hint: String },
    #[error("{message}")]
    Usage { message: String, hint: String },
    /// Nothing changed, and only the user can say what should happen.
    #[error("{message}")]
    Stopped { message: String, hint: String },
    /// A merge stopped on cells that both sides changed. Choosing a side settles it.
    #[error("{0}")]
    Conflicts(String),
    /// A merge stopped on two new rows with one id, which may or may not be a mere serial number.
    #[error("{message}")]
    IdClash { message: String, table: String, hint: String },
    /// A merge stopped because the two sides' changes do not fit together.
    #[error("cannot merge: {0}")]
    Misfit(String),
    /// A merge stopped because its result would break a constraint or a rule. The result can be mended.
    #[error("cannot merge: {0}")]
    Broken(String),
    /// A merge stopped because its result depends on what the rows mean. A rule settles it.
    #[error("cannot merge without a guess: {question}")]
    Doubt { question: String, hint: String },
    /// Git has paired the manifests of different databases, as when it takes one for the other renamed.
    #[error("cannot merge {0}: git has paired the manifests of two different databases")]
    DifferentDatabases(String),
    #[error("cannot {action} {}: {source}", path.display())]
    File { action: &'static str, path: PathBuf, source: io::Error },
    #[error("{0}")]
    Io(io::Error),
    #[error("SQLite: {0}")]
    Sqlite(rusqlite::Error, Complaint),
    #[error("{} {what}", path.display())]
    NotSqlite { path: PathBuf, what: String, hint: &'static str },
    #[error("the database is corrupt: {0}")]
    Corrupt(String),
    /// A change that the changeset format cannot express, or that does not fit the database.
    #[error("{0}")]
    Unfit(String, Complaint),
    #[error("the application's SQLite computes the index {0} otherwise than the SQLite in `db`")]
    IndexUnlikeOurs(String),
    #[error("{blob} {} {remote}", if *given_up { "was removed from" } else { "is missing from" })]
    BlobMissing { blob: String, remote: String, given_up: bool, advice: Option<&'static str> },
    #[error("{blob} in {remote} is damaged: it does not match its SHA-256 and size")]
    BlobDamaged { blob: String, remote: String },
    #[error("{blob} cannot be used: {reason}")]
    BlobInvalid { blob: String, reason: String },
}

impl Error {
    pub(crate) fn failed(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Cause::Failed { message: message.into(), hint: hint.into() }.into()
    }

    pub(crate) fn usage(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Cause::Usage { message: message.into(), hint: hint.into() }.into()
    }

    pub(crate) fn stopped(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Cause::Stopped { message: message.into(), hint: hint.into() }.into()
    }

    pub(crate) fn unfit(reason: impl Into<String>) -> Self {
        Cause::Unfit(reason.into(), Complaint::Other).into()
    }

    /// An error about content in other words, which keeps its [`Complaint`].
    pub(crate) fn reworded(&self, reason: impl Into<String>) -> Self {
        Cause::Unfit(reason.into(), self.complaint()).into()
    }

    pub(crate) fn complaint(&self) -> Complaint {
        match self.cause() {
            Cause::Sqlite(_, complaint) | Cause::Unfit(_, complaint) => *complaint,
            Cause::IndexUnlikeOurs(_) => Complaint::NeedsApplication,
            _ => Complaint::Other,
        }
    }

    pub(crate) fn corrupt(reason: impl Into<String>) -> Self {
        Cause::Corrupt(reason.into()).into()
    }

    pub(crate) fn cause(&self) -> &Cause {
        &self.0
    }

    pub(crate) fn sqlite_code(&self) -> Option<ErrorCode> {
        match self.cause() {
            Cause::Sqlite(rusqlite::Error::SqlInputError { error, .. }, _) => Some(error.code),
            Cause::Sqlite(error, _) => error.sqlite_error_code(),
            _ => None,
        }
    }

    fn io_kind(&self) -> Option<io::ErrorKind> {
        match self.cause() {
            Cause::Io(source) | Cause::File { source, .. } => Some(source.kind()),
            _ => None,
        }
    }

    /// Whether a reader found fault with its bytes, as one that decrypts does.
    pub(crate) fn is_invalid_data(&self) -> bool {
        self.io_kind() == Some(io::ErrorKind::InvalidData)
    }

    pub(crate) fn is_closed_pipe(&self) -> bool {
        matches!(self.cause(), Cause::Io(source) if source.kind() == io::ErrorKind::BrokenPipe)
    }

    pub(crate) fn is_constraint(&self) -> bool {
        matches!(self.sqlite_code(), Some(ErrorCode::ConstraintViolation | ErrorCode::TypeMismatch))
    }

    pub(crate) fn is_corrupt(&self) -> bool {
        matches!(self.cause(), Cause::Corrupt(_) | Cause::NotSqlite { .. })
            || matches!(self.sqlite_code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
    }

    /// Whether the data or its schema is at fault, so that another method may succeed, as opposed
    /// to the disk, a lock or the network.
    pub(crate) fn is_about_content(&self) -> bool {
        matches!(self.cause(), Cause::Unfit(..) | Cause::IndexUnlikeOurs(_))
            || self.is_constraint()
            || self.is_corrupt()
            || matches!(self.sqlite_code(), Some(ErrorCode::Unknown | ErrorCode::TooBig))
    }

    /// The cause without the name of the library that reported it, to quote in a longer message.
    pub(crate) fn reason(&self) -> String {
        match self.cause() {
            Cause::Sqlite(error, _) => message_of(error),
            other => other.to_string(),
        }
    }

    /// What to do next.
    pub fn hint(&self) -> &str {
        let full =
            self.io_kind() == Some(io::ErrorKind::StorageFull) || self.sqlite_code() == Some(ErrorCode::DiskFull);
        match self.cause() {
            Cause::Failed { hint, .. } | Cause::Usage { hint, .. } | Cause::Stopped { hint, .. } => hint,
            Cause::IdClash { hint, .. } | Cause::Doubt { hint, .. } => hint,
            Cause::Broken(_) => {
                "Change the local side so that the two agree, then try again. Or repair the result: `db pull` and `db merge` take `--draft FILE`, which writes it unchecked, and `--mend FILE`, which runs your SQL on it and finishes."
            }
            Cause::DifferentDatabases(_) => "Run `db merge`, which keeps the two apart.",
            Cause::Misfit(_) => "Change the local side so that the two agree, then try again.",
            Cause::Conflicts(_) => "See them with `db conflicts`. A total needs a `sum` rule in db.toml, not a side.",
            _ if full => "Free some disk space (`db clean` may help), then run the command again.",
            Cause::NotSqlite { hint, .. } => hint,
            _ if self.is_corrupt() => "Run `db reset` to set the file aside and rebuild it from the manifest.",
            Cause::BlobMissing { given_up: true, .. } => "`db gc --keep-since` gave that state up. Choose a later one.",
            Cause::BlobMissing { advice: Some(advice), .. } => advice,
            Cause::BlobMissing { .. } => {
                "Check the remote with `db remote`. A clone that has the blob can put it back with \
                 `db fsck --repair`; if no commit named it, `db gc` may have removed it."
            }
            Cause::BlobDamaged { .. } => "Run `db fsck --deep --repair` in a clone that has a good copy.",
            Cause::BlobInvalid { .. } => {
                "Check out an earlier manifest, or ask whoever pushed this one to run `db snapshot --force`."
            }
            _ => match self.sqlite_code() {
                Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => {
                    "Another program is holding the database. Run the command again when it lets go, \
                     or raise `lock_timeout`."
                }
                Some(ErrorCode::OutOfMemory) => MEMORY_HINT,
                Some(ErrorCode::Unknown | ErrorCode::ConstraintViolation) => "Run `db verify` to check the database.",
                _ => "Check the path, its permissions and the free disk space, then run the command again.",
            },
        }
    }

    /// The status the `db` command exits with: 1 failed, 2 bad usage, 3 stopped for a decision.
    pub fn exit_code(&self) -> u8 {
        match self.cause() {
            Cause::Usage { .. } => 2,
            Cause::Stopped { .. }
            | Cause::Conflicts(_)
            | Cause::IdClash { .. }
            | Cause::Misfit(_)
            | Cause::Broken(_)
            | Cause::Doubt { .. }
            | Cause::DifferentDatabases(_) => 3,
            _ => 1,
        }
    }
}

impl From<Cause> for Error {
    fn from(cause: Cause) -> Self {
        Self(Box::new(cause))
    }
}

impl From<io::Error> for Error {
    fn from(source: io::Error) -> Self {
        Cause::Io(source).into()
    }
}

impl From<rusqlite::Error> for Error {
    fn from(source: rusqlite::Error) -> Self {
        let complaint = Complaint::of(&message_of(&source));
        Cause::Sqlite(source, complaint).into()
    }
}

/// SQLite's own words, without the statement that rusqlite adds to some.
fn message_of(error: &rusqlite::Error) -> String {
    match error {
        rusqlite::Error::SqlInputError { msg, .. } => msg.clone(),
        other => other.to_string(),
    }
}

/// Names the file in an I/O error.
pub(crate) trait OnFile<T> {
    fn on(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T> OnFile<T> for io::Result<T> {
    fn on(self, action: &'static str, path: &Path) -> Result<T> {
        self.map_err(|source| Cause::File { action, path: path.into(), source }.into())
    }
}

/// Turns "this SQL does not fit the schema or the rows" into `None`. Damage, and a failure of the disk, stay errors.
pub(crate) fn unless_unfit<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.is_about_content() && !error.is_corrupt() => Ok(None),
        other => other.map(Some),
    }
}

/// Turns "no such file" into `None`.
pub(crate) fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

/// As [`Path::exists`], except that a failure to find out is an error.
pub(crate) fn is_there(path: &Path) -> Result<bool> {
    path.try_exists().on("inspect", path)
}
