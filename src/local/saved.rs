//! Undo records: the states before and after each command that changed the database.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::io::BufReader;
use std::path::PathBuf;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::position::Stored;
use crate::chain::{Blob, BlobKind, Chain};
use crate::diff::{Comparison, Encoded};
use crate::error::{Error, OnFile, Result, if_present};
use crate::sqlite::{Image, State, replay};
use crate::states::States;
use crate::store::snapshot::{self, Unpack};
use crate::store::{Contents, Shelf};
use crate::util::durable;
use crate::workspace::Database;

/// A record goes once it is both older than this and not among the latest [`KEPT`].
pub(crate) const KEPT_FOR: SignedDuration = SignedDuration::from_hours(14 * 24);
pub(crate) const KEPT: usize = 20;

/// A chain, and the state that it defines.
pub(crate) type Pushed = (Chain, State);

/// A state, as a pushed one, a changeset on top of that, or a snapshot of its own.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Saved {
    pub chain: Option<Chain>,
    pub blob: Option<Blob>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    pub command: String,
    pub time: String,
    /// The record of the command before.
    pub previous: Option<String>,
    pub before: Saved,
    pub after: Saved,
    pub position_before: Option<Chain>,
    pub position_after: Option<Chain>,
    /// From the ids before to those after.
    pub renumbered: BTreeMap<String, String>,
}

pub(crate) struct Records<'d> {
    db: &'d Database<'d>,
    dir: PathBuf,
    blobs: Shelf,
}

impl<'d> Records<'d> {
    pub fn new(db: &'d Database<'d>) -> Self {
        Self { db, dir: db.undo_dir().join("records"), blobs: Shelf::new(db.undo_dir(), true) }
    }

    /// Stores `state` as its difference from the first of `pushed` that has its schema.
    pub fn save<'p>(&self, state: &State, pushed: impl IntoIterator<Item = &'p Pushed>) -> Result<Saved> {
        for (chain, reference) in pushed {
            let blob = match Comparison::new(reference, state)?.changeset((state.image.len() / 4).max(1 << 20))? {
                Encoded::Same => None,
                Encoded::Proven(mut changeset) => {
                    Some(self.blobs.add(BlobKind::Changeset, |out| Ok(changeset.bytes.copy_to(out)?))?)
                }
                _ => continue,
            };
            return Ok(Saved { chain: Some(chain.clone()), blob });
        }
        let meter = self.db.workspace.context.progress.start("Saving for undo", state.image.len());
        let blob = self.blobs.add(BlobKind::Snapshot, |out| snapshot::compress(&state.image, out, &meter))?;
        Ok(Saved { chain: None, blob: Some(blob) })
    }

    pub fn load(&self, saved: &Saved, states: &States) -> Result<State> {
        let (workspace, scratch) = (self.db.workspace, self.db.workspace.scratch());
        let open = |blob: &Blob| self.blobs.open(blob)?.ok_or_else(|| self.damaged(&blob.to_string()));
        match (&saved.chain, saved.blob.as_ref().map(open).transpose()?) {
            (Some(chain), None) => states.get(chain),
            (Some(chain), Some(changeset)) => {
                let state = states.get(chain)?.fork()?;
                replay::strictly(&state.conn, BufReader::new(changeset), &scratch).map(|()| state)
            }
            (None, Some(snapshot)) => {
                let file = durable::stage(&scratch)?.into_file();
                snapshot::decompress(
                    &Contents::clear(snapshot),
                    &file,
                    &Unpack { limit: u64::MAX, durable: false, progress: &workspace.context.progress },
                )?;
                State::open(Image::of_file(file, &scratch)?)
            }
            (None, None) => Err(self.damaged("a record")),
        }
    }

    fn damaged(&self, what: &str) -> Error {
        let dir = self.db.workspace.display(&self.db.undo_dir());
        Error::failed(
            format!("{what} in {dir} is missing or damaged"),
            "Put it back from a backup, or use `db restore` to reach a pushed state.",
        )
    }

    /// Stores a record, and returns its name. Names start with the time that the command began.
    pub fn add(&self, record: &Record) -> Result<String> {
        let name = format!("{:020}-{:04x}", self.db.workspace.started.as_nanosecond(), fastrand::u16(..));
        let text = serde_json::to_vec(record).map_err(std::io::Error::from)?;
        durable::sweep(&self.dir);
        durable::write(&self.dir.join(format!("{name}.json")), &text, &self.dir).map(|()| name)
    }

    /// The names of all records, newest first.
    pub fn names(&self) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in if_present(fs::read_dir(&self.dir)).on("read", &self.dir)?.into_iter().flatten() {
            let file = entry.on("read", &self.dir)?.file_name();
            names.extend(file.to_string_lossy().strip_suffix(".json").map(str::to_owned));
        }
        names.sort_by(|a, b| b.cmp(a));
        Ok(names)
    }

    /// `None` if it has expired. The name comes from the database, so it is never used as a path.
    pub fn read(&self, name: &str) -> Result<Option<Record>> {
        self.names()?.iter().find(|known| *known == name).map(|name| self.parse(name)).transpose()
    }

    fn parse(&self, name: &str) -> Result<Record> {
        let path = self.dir.join(format!("{name}.json"));
        serde_json::from_slice(&fs::read(&path).on("read", &path)?).map_err(|_| self.damaged("a record"))
    }

    pub fn all(&self) -> Result<Vec<Record>> {
        self.names()?.iter().map(|name| self.parse(name)).collect()
    }

    /// Deletes the records past their retention, and the blobs that no record needs.
    pub fn prune(&self) -> Result<()> {
        let cutoff = format!("{:020}", (Timestamp::now() - KEPT_FOR).as_nanosecond());
        for name in self.names()?.iter().skip(KEPT).filter(|name| **name < cutoff) {
            durable::remove(&self.dir.join(format!("{name}.json")))?;
        }
        if BlobKind::ALL.iter().any(|kind| self.blobs.dir().join(kind.folder()).exists()) {
            let needed: HashSet<_> = self
                .all()?
                .iter()
                .flat_map(|record| [record.before.blob, record.after.blob])
                .flatten()
                .map(|blob| blob.hash)
                .collect();
            self.blobs.retain(&needed)?;
        }
        Ok(())
    }
}

/// The live database's position and its state, for an undo record to refer to; nothing if that
/// cannot be had, and the record then holds everything itself.
pub(crate) fn pushed_reference(states: &States, live: &State) -> Result<Vec<Pushed>> {
    let chain = Stored::read(&live.conn)?.chain;
    Ok(chain
        .and_then(|chain| Some((states.get(&chain).ok()?, chain)))
        .map(|(state, chain)| (chain, state))
        .into_iter()
        .collect())
}
