//! How `db sync` and the merge driver that git starts for it tell each other things: by files in the
//! sync's temporary directory.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Texts;
use crate::chain::Hash;
use crate::clone::{ManifestMerge, Verdict};
use crate::error::{OnFile, Result, if_present};
use crate::util::durable;
use crate::workspace::Context;

/// A merge or rebase that git is making in a throwaway work tree.
#[derive(Serialize, Deserialize)]
pub(crate) struct Apart {
    /// The top of the user's work tree, which has the workspace.
    #[serde(skip)]
    pub top: PathBuf,
    /// The commit that is being taken in.
    pub tip: String,
    pub is_rebase: bool,
}

pub(crate) struct Channel {
    dir: PathBuf,
}

impl Channel {
    /// `None` unless the command runs under a `db sync`.
    pub fn of(context: &Context) -> Option<Self> {
        context.sync_dir().map(Self::in_dir)
    }

    pub fn in_dir(dir: &Path) -> Self {
        Self { dir: dir.to_owned() }
    }

    pub(super) fn key(texts: &Texts) -> String {
        Hash::of(texts.as_virtual_base().as_bytes()).to_string()
    }

    pub(super) fn apart(&self) -> Result<Option<Apart>> {
        let Some(apart) = read::<Apart>(&self.dir.join("apart.json"))? else { return Ok(None) };
        let path = self.dir.join("top");
        Ok(Some(Apart { top: crate::system::path_from_git(&fs::read(&path).on("read", &path)?), ..apart }))
    }

    pub fn set_apart(&self, apart: Option<&Apart>) -> Result<()> {
        let Some(apart) = apart else { return durable::remove(&self.dir.join("apart.json")) };
        durable::replace_unflushed(&self.dir.join("top"), apart.top.as_os_str().as_encoded_bytes())?;
        write(&self.dir.join("apart.json"), apart)
    }

    fn merges_dir(&self) -> PathBuf {
        self.dir.join("merges")
    }

    pub(super) fn read(&self, key: &str) -> Result<Option<ManifestMerge>> {
        read(&self.merges_dir().join(key))
    }

    pub(super) fn write(&self, key: &str, path: &Path, texts: &Texts, verdict: Verdict) -> Result<()> {
        let Texts { base, ours, theirs } = texts.clone();
        let merge = ManifestMerge { path: path.to_string_lossy().into_owned(), base, ours, theirs, verdict };
        write(&self.merges_dir().join(key), &merge)
    }

    /// Every call of the driver since [`Channel::start_with`].
    pub fn merges(&self) -> Result<BTreeMap<String, ManifestMerge>> {
        let (dir, mut merges) = (self.merges_dir(), BTreeMap::new());
        for entry in if_present(fs::read_dir(&dir)).on("read", &dir)?.into_iter().flatten() {
            let key = entry.on("read", &dir)?.file_name().to_string_lossy().into_owned();
            if key.parse::<Hash>().is_ok() {
                merges.extend(self.read(&key)?.map(|merge| (key, merge)));
            }
        }
        Ok(merges)
    }

    /// Forgets the driver's calls, and has it answer with the results of the `known` ones that merged.
    pub fn start_with(&self, known: &BTreeMap<String, ManifestMerge>) -> Result<()> {
        let dir = self.merges_dir();
        if_present(fs::remove_dir_all(&dir)).on("delete", &dir)?;
        for (key, merge) in known {
            if let Verdict::Merged { manifest, .. } = &merge.verdict {
                let verdict = Verdict::Merged { manifest: manifest.clone(), is_settled: false };
                write(&dir.join(key), &ManifestMerge { verdict, ..merge.clone() })?;
            }
        }
        Ok(())
    }
}

fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let bytes = if_present(fs::read(path)).on("read", path)?;
    bytes.map(|bytes| serde_json::from_slice(&bytes).map_err(std::io::Error::from).on("read", path)).transpose()
}

fn write(path: &Path, value: &impl Serialize) -> Result<()> {
    durable::replace_unflushed(path, &serde_json::to_vec(value).map_err(std::io::Error::from)?)
}
