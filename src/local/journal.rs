//! The pushes and merges made in this clone.
//!
//! Git may never record one: the manifest can be discarded before a commit. Then its rows are
//! nowhere but in the live database, and must count as unpushed. The journal is also how a push
//! that died between writing the manifest and recording the position is recognised.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::chain::{Chain, Hash};
use crate::error::{OnFile, Result, if_present};
use crate::manifest::Manifest;
use crate::util::durable;
use crate::workspace::Database;

/// Past this size the older half is forgotten, which leaves a few thousand pushes.
const MAX_SIZE: usize = 2 << 20;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Made {
    pub digest: Hash,
    /// For a snapshot, the chain that it followed. A changeset's is its own chain, less one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub parent: Option<Chain>,
    /// For a merge, the state whose rows it took in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub took: Option<Hash>,
    /// For a push, the position that the database had.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<Hash>,
    /// For a merge, its manifest. Only older journals have this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub manifest: Option<Manifest>,
    pub workspace: String,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Line {
    Made(Box<Made>),
    /// The position has been recorded since the last push.
    Settled,
}

pub(crate) struct Journal {
    path: PathBuf,
    bytes: Vec<u8>,
    pub made: Vec<Made>,
    /// How many of `made` came before the position was last recorded.
    settled: usize,
}

impl Journal {
    pub fn read(db: &Database) -> Result<Self> {
        let path = db.undo_dir().join("pushes.jsonl");
        let bytes = if_present(fs::read(&path)).on("read", &path)?.unwrap_or_default();
        let (mut made, mut settled) = (Vec::new(), 0);
        // A line that a crash tore names a manifest that was never written.
        for line in bytes.split(|byte| *byte == b'\n').filter_map(|line| serde_json::from_slice(line).ok()) {
            match line {
                Line::Made(entry) => made.push(*entry),
                Line::Settled => settled = made.len(),
            }
        }
        Ok(Self { path, bytes, made, settled })
    }

    /// Whether there is no journal, as after the undo records have been deleted.
    pub fn is_missing(&self) -> bool {
        self.bytes.is_empty()
    }

    /// The pushes since a position was last recorded.
    pub fn unsettled(&self) -> impl DoubleEndedIterator<Item = &Made> {
        self.made[self.settled..].iter().filter(|made| made.took.is_none())
    }

    fn append(&self, line: &Line, flush: bool) -> Result<()> {
        let text = [&b"\n"[..], &serde_json::to_vec(line).map_err(std::io::Error::from)?].concat();
        if self.bytes.is_empty() || self.bytes.len() > MAX_SIZE {
            let kept = &self.bytes[self.bytes.len() / 2..];
            return durable::write(&self.path, &[kept, &text].concat(), durable::parent(&self.path));
        }
        durable::step("journal")?;
        let mut file = OpenOptions::new().append(true).open(&self.path).on("write", &self.path)?;
        file.write_all(&text)
            .and_then(|()| if flush { durable::sync_file(&file) } else { Ok(()) })
            .on("write", &self.path)
    }

    /// To call before the manifest is written.
    pub fn record(db: &Database, made: Made) -> Result<()> {
        durable::sweep(&db.undo_dir());
        Self::read(db)?.append(&Line::Made(Box::new(made)), true)
    }

    /// To call once a position has been committed.
    pub fn settle(db: &Database) -> Result<()> {
        let journal = Self::read(db)?;
        if journal.unsettled().next().is_some() { journal.append(&Line::Settled, false) } else { Ok(()) }
    }
}
