//! Calls to the host, and what to say when one fails.

use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::address::{Address, Repository};
use crate::error::{Error, Result};
use crate::git::host::{Host, Target};
use crate::git::throwaway::{self, Call, Refusal, Throwaway};
use crate::store::Access;
use crate::util::parallel::lock;
use crate::util::progress::Meter;

/// A host can be silent for long while it packs or checks.
const DEFAULT_STALL: Duration = Duration::from_secs(120);

pub(super) struct Link {
    pub address: Address,
    /// What each ref's name starts with.
    pub prefix: String,
    host: Mutex<Host>,
    scratch: PathBuf,
}

impl Link {
    pub fn open(address: &Address, access: &Access) -> Result<Self> {
        let target = match &address.repository {
            Repository::Remote(name) => Target::Remote(name),
            Repository::Url(url) if access.named_by_user => Target::Url(url.as_str()),
            Repository::Url(url) if matches!(url.scheme(), "https" | "ssh") => Target::TrackedUrl(url.as_str()),
            Repository::Url(_) => {
                return Err(Error::failed(
                    format!(
                        "db.toml names {address}, and a tracked file may name a git repository only by https or ssh"
                    ),
                    "If you trust it, set `remote` in .stencila/db.local.toml, or DB_REMOTE.",
                ));
            }
        };
        let host = Host::new(access.git.as_ref(), &access.root, &target, access.stall()?.unwrap_or(DEFAULT_STALL))?;
        throwaway::sweep(&access.scratch);
        Ok(Self {
            address: address.clone(),
            prefix: format!("{}/", address.refs),
            host: host.into(),
            scratch: access.scratch.clone(),
        })
    }

    /// Makes a call from a new repository, and returns that too. Only the host knows which hash it
    /// uses, so a wrong guess costs a second call.
    pub fn call<T>(&self, work: impl Fn(&Throwaway) -> Call<T>) -> Result<(Throwaway, Result<T, Refusal>)> {
        let attempt = || {
            let repository = Throwaway::new(&lock(&self.host), &self.scratch)?;
            work(&repository).map(|outcome| (repository, outcome))
        };
        let guess = lock(&self.host).uses_sha256;
        match attempt()? {
            (_, Err(Refusal(said))) if said.contains("mismatched algorithms") || said.contains("hash algorithm") => {
                lock(&self.host).uses_sha256 = !guess;
                attempt()
            }
            outcome => Ok(outcome),
        }
    }

    /// `verb` completes "cannot … the host".
    pub fn explain(&self, verb: &str, refusal: &Refusal) -> Error {
        let said = &refusal.0;
        let lower = said.to_lowercase();
        let mentions = |phrases: &[&str]| phrases.iter().any(|phrase| lower.contains(phrase));
        let hint = if mentions(&[
            "exceeds",
            "too large",
            "http 413",
            "error: 413",
            "quota",
            "size limit",
            "over the limit",
        ]) {
            "The host limits the size of a push or of the repository, and one push of `db` is up to 128 MiB. Raise that limit, or move to a bucket with `db remote set`.".to_owned()
        } else if mentions(&[
            "authentication failed",
            "could not read username",
            "could not read password",
            "permission denied",
            "error: 401",
            "error: 403",
            "denied to",
        ]) {
            "`db` uses your own git credentials. Check that `git fetch` and `git push` work with this host.".to_owned()
        } else if is_about_damage(refusal) {
            "The host's repository is damaged. Have its administrator run `git fsck` there and remove each broken ref with `git update-ref -d`, then run `db fsck --deep --repair`.".to_owned()
        } else if mentions(&["[remote rejected]", "hidden ref", "funny ref"]) {
            self.refused_refs_hint()
        } else if mentions(&["not found", "does not appear to be a git repository", "host key verification"]) {
            "Check the address with `db remote` and `git remote -v`, and that `git fetch` works.".to_owned()
        } else {
            "Check the network and that `git fetch` works, then run the command again. What has arrived is not sent twice.".to_owned()
        };
        Error::failed(format!("cannot {verb} {}: {said:.600}", self.address), hint)
    }

    pub fn refused_refs_hint(&self) -> String {
        if self.prefix.starts_with("refs/heads/") {
            return format!(
                "Allow branches under {} on the host, or move to a bucket with `db remote set`.",
                self.prefix
            );
        }
        format!(
            "If the host takes only branches, run `db remote set '{}'`; every clone then fetches the data too. Or move to a bucket.",
            self.address.among_branches()
        )
    }
}

/// Whether git says that an object in the host's repository is corrupt or gone.
pub(super) fn is_about_damage(Refusal(said): &Refusal) -> bool {
    const PHRASES: [&str; 7] = [
        "possible repository corruption",
        "is corrupt",
        "bad object",
        "not our ref",
        "inflate: data stream error",
        "did not receive expected object",
        "did not send all necessary objects",
    ];
    PHRASES.iter().any(|phrase| said.contains(phrase))
}

/// Turns git's percentages into bytes for a meter.
pub(super) fn share_of(bytes: u64, meter: &Meter) -> impl Fn(u64) + Sync {
    let reached = AtomicU64::new(0);
    move |percent| {
        let now = bytes * percent.min(100) / 100;
        meter(now.saturating_sub(reached.fetch_max(now, Relaxed)));
    }
}
