//! `db.toml` and `db.local.toml`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;

use crate::error::{Error, Result};
use crate::git::Git;
use crate::key::KeyId;
use crate::manifest::Format;
use crate::merge::rules::Stated;
use crate::sqlite::Digits;
use crate::util::{durable, parse_errors, text};

pub(crate) const TRACKED: &str = "db.toml";
pub(crate) const LOCAL: &str = "db.local.toml";

/// One file's settings.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct File {
    pub remote: Option<String>,
    pub path: Option<String>,
    pub format: Option<FormatNumber>,
    pub key: Option<KeyId>,
    pub key_file: Option<String>,
    pub key_command: Option<String>,
    /// Written by `db` into the clone's own settings, once it has seen a key.
    pub encrypted: Option<bool>,
    track: Option<Vec<String>>,
    untrack: Option<Vec<String>>,
    pub local_tables: Option<Vec<String>>,
    renumber: Option<Vec<String>>,
    merge: Option<Stated>,
    extensions: Option<Vec<String>>,
    real_digits: Option<Digits>,
    max_changesets: Option<std::num::NonZeroUsize>,
    max_changesets_size: Option<Size>,
    cache_size: Option<Size>,
    lock_timeout: Option<Wait>,
    pub migrations: Option<BTreeMap<String, String>>,
    max_database_size: Option<Size>,
    pub cache_dir: Option<String>,
    pub endpoint: Option<String>,
    pub token_host: Option<String>,
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "toml::Value")]
struct Size(u64);

impl TryFrom<toml::Value> for Size {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        text::parse_size(&value.as_str().map_or_else(|| value.to_string(), str::to_owned)).map(Self)
    }
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(crate) struct FormatNumber(Format);

impl TryFrom<toml::Value> for FormatNumber {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        match value.as_integer() {
            Some(1) => Ok(Self(Format::One)),
            Some(2) => Ok(Self(Format::Two)),
            Some(3..) => Err(format!("format {value} needs a newer version of `db`")),
            _ => Err("`format` must be 1 or 2".to_owned()),
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
struct Wait(Duration);

impl TryFrom<String> for Wait {
    type Error = String;

    fn try_from(value: String) -> Result<Self, String> {
        let wait = text::parse_duration(&value)?;
        if wait.as_secs() > 86_400 { Err("the longest wait is \"1d\"".to_owned()) } else { Ok(Self(wait)) }
    }
}

/// Describes a TOML error by its line number alone, since the line itself may hold a secret.
pub(crate) fn invalid(path: &Path, text: &str, span: Option<std::ops::Range<usize>>, why: &str) -> Error {
    if crate::manifest::has_conflict_markers(text) {
        return Error::failed(
            format!("{} has an unresolved git conflict", path.display()),
            "Resolve it in an editor, then run the command again.",
        );
    }
    let line = span.and_then(|span| text.get(..span.start)).map_or(1, |before| 1 + before.matches('\n').count());
    let why = parse_errors::plain(why, "setting");
    Error::failed(format!("{}, line {line}: {why}", path.display()), "Correct that line, then run the command again.")
}

impl File {
    fn read(path: &Path) -> Result<Self> {
        Self::parse(path, &text::read(path)?.unwrap_or_default())
    }

    fn parse(path: &Path, text: &str) -> Result<Self> {
        toml::from_str(text).map_err(|error| invalid(path, text, error.span(), error.message()))
    }

    /// The tracked settings that a commit has in the directory `dir`.
    pub fn in_commit(git: &Git, commit: &str, dir: &str) -> Result<Self> {
        Self::parse(Path::new(&format!("{dir}/{TRACKED} in commit {commit:.10}")), &text_in_commit(git, commit, dir)?)
    }
}

/// The text of the tracked settings that a commit has in `dir`; empty if it has none.
pub(crate) fn text_in_commit(git: &Git, commit: &str, dir: &str) -> Result<String> {
    let bytes = git.objects()?.read(&format!("{commit}:{dir}/{TRACKED}"))?.unwrap_or_default();
    text::decode(&bytes).map_err(|why| {
        Error::failed(
            format!("cannot read {dir}/{TRACKED} in commit {commit:.10}: {why}"),
            "Save it as UTF-8, and commit that.",
        )
    })
}

/// Both files, with the defaults filled in.
#[derive(Debug)]
pub(crate) struct Settings {
    pub tracked: File,
    pub local: File,
    pub format: Format,
    pub track: Vec<String>,
    /// Files that `track` would match and that are left alone.
    pub untrack: Vec<String>,
    /// Patterns for the tables whose plain INTEGER PRIMARY KEY may be renumbered in a merge.
    pub renumber: Vec<String>,
    /// Patterns for the tables whose rows stay in each clone.
    pub local_tables: Vec<String>,
    pub rules: Stated,
    /// The libraries that merges load.
    pub extensions: Vec<PathBuf>,
    /// With how many digits the application's SQLite prints a REAL.
    pub real_digits: Option<Digits>,
    pub max_changesets: usize,
    pub max_changesets_size: u64,
    pub max_database_size: u64,
    /// How much past states may take in the cache, for each database.
    pub cache_size: u64,
    pub lock_timeout: Duration,
    /// Further folders of migrations, by domain.
    pub migrations: BTreeMap<String, String>,
}

impl Settings {
    /// `tracked` stands in for the text of `db.toml`.
    pub fn read(dir: &Path, tracked: Option<&str>) -> Result<Self> {
        let mut tracked = match tracked {
            Some(text) => File::parse(&dir.join(TRACKED), text)?,
            None => File::read(&dir.join(TRACKED))?,
        };
        let mut local = File::read(&dir.join(LOCAL))?;
        let only_local = [
            ("extensions", tracked.extensions.is_some()),
            ("key_file", tracked.key_file.is_some()),
            ("key_command", tracked.key_command.is_some()),
            ("encrypted", tracked.encrypted.is_some()),
            ("endpoint", tracked.endpoint.is_some()),
            ("token_host", tracked.token_host.is_some()),
            ("cache_dir", tracked.cache_dir.is_some()),
            ("max_database_size", tracked.max_database_size.is_some()),
        ];
        if let Some((name, _)) = only_local.iter().find(|(_, set)| *set) {
            return Err(Error::failed(
                format!("{} sets `{name}`, which a tracked file may not choose", dir.join(TRACKED).display()),
                format!("Move it to .stencila/{LOCAL}."),
            ));
        }
        let only_tracked = [
            ("format", local.format.is_some()),
            ("local_tables", local.local_tables.is_some()),
            ("key", local.key.is_some()),
        ];
        if let Some((name, _)) = only_tracked.iter().find(|(_, set)| *set) {
            return Err(Error::failed(
                format!("{} sets `{name}`, which the whole team must share", dir.join(LOCAL).display()),
                format!("Move it to .stencila/{TRACKED}."),
            ));
        }
        macro_rules! pick {
            ($name:ident) => {
                local.$name.take().or(tracked.$name.take())
            };
        }
        Ok(Self {
            format: tracked.format.map(|number| number.0).unwrap_or_default(),
            track: pick!(track).unwrap_or_default(),
            untrack: pick!(untrack).unwrap_or_default(),
            renumber: pick!(renumber).unwrap_or_default(),
            local_tables: tracked.local_tables.take().unwrap_or_default(),
            rules: tracked.merge.take().unwrap_or_default().overridden_by(local.merge.take().unwrap_or_default()),
            extensions: local.extensions.iter().flatten().map(|path| durable::parent(dir).join(path)).collect(),
            real_digits: pick!(real_digits),
            max_changesets: pick!(max_changesets).map_or(50, usize::from),
            max_changesets_size: pick!(max_changesets_size).map_or(50 << 20, |size| size.0),
            max_database_size: pick!(max_database_size).map_or(256 << 30, |size| size.0),
            cache_size: pick!(cache_size).map_or(2 << 30, |size| size.0),
            lock_timeout: pick!(lock_timeout).map_or(Duration::from_secs(10), |wait| wait.0),
            migrations: pick!(migrations).unwrap_or_default(),
            tracked,
            local,
        })
    }
}
