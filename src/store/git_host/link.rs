//! Calls to the host, and what to say when one fails.

use std::fmt;
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::address::{Address, Repository};
use super::reason::Reason;
use crate::error::{Error, Result};
use crate::git::host::{Host, Hosts, Target};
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
    /// The host's own address, unless it is the one that is fetched from.
    pub push_url: Option<String>,
    /// Whether `git push` goes to this host.
    pub is_pushed_to: bool,
    host: Mutex<Host>,
    scratch: PathBuf,
}

impl Link {
    /// The host that is fetched from, and those that are only pushed to.
    pub fn open(address: &Address, access: &Access) -> Result<(Self, Vec<Self>)> {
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
        let stall = access.stall()?.unwrap_or(DEFAULT_STALL);
        let hosts = Hosts::find(access.git.as_ref(), &access.root, &target, stall)?;
        throwaway::sweep(&access.scratch);
        let link = |push_url: Option<String>, host: Host| Self {
            address: address.clone(),
            prefix: format!("{}/", address.refs),
            is_pushed_to: push_url.is_some() || hosts.pushes_there,
            push_url,
            host: host.into(),
            scratch: access.scratch.clone(),
        };
        Ok((link(None, hosts.fetch), hosts.push_only.into_iter().map(|host| link(Some(host.name()), host)).collect()))
    }

    /// Makes a call from a new repository, and returns that too. Only the host knows which hash it uses,
    /// whether it has moved and which login it takes, so each wrong guess costs another call.
    pub fn call<T>(&self, work: impl Fn(&Throwaway) -> Call<T>) -> Result<(Throwaway, Result<T, Refusal>)> {
        let mut has_tried_both_hashes = false;
        loop {
            let mut host = lock(&self.host).clone();
            let repository = Throwaway::new(&host, &self.scratch)?;
            let outcome = work(&repository)?;
            let Err(refusal) = &outcome else { return Ok((repository, outcome)) };
            let tries_again = match Reason::of(refusal) {
                Reason::OtherHash if !has_tried_both_hashes => {
                    (host.uses_sha256, has_tried_both_hashes) = (!host.uses_sha256, true);
                    true
                }
                Reason::Moved if host.is_tracked() => match repository.redirect()? {
                    Some(location) => host.follow(&location)?,
                    None => false,
                },
                Reason::Login => host.give_up_netrc(),
                _ => false,
            };
            if !tries_again {
                return Ok((repository, outcome));
            }
            *lock(&self.host) = host;
        }
    }

    /// `verb` completes "cannot … the host".
    pub fn explain(&self, verb: &str, refusal: &Refusal) -> Error {
        self.explain_as(Reason::of(refusal), verb, refusal)
    }

    pub fn explain_as(&self, reason: Reason, verb: &str, Refusal(said): &Refusal) -> Error {
        let mut hint = reason.hint(&self.address);
        if matches!(reason, Reason::Login | Reason::Moved) && lock(&self.host).is_tracked() {
            hint += " An address in db.toml gets only those credentials that are kept for its own host. If you trust it, \
                     set `remote` in .stencila/db.local.toml, or DB_REMOTE.";
        }
        if self.push_url.is_some() {
            hint += " Each host that `git push` goes to must have the data, and `git remote -v` lists them.";
        }
        Error::failed(format!("cannot {verb} {self}: {said:.1200}"), hint)
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.push_url {
            Some(url) => write!(f, "{} at {url}", self.address),
            None => self.address.fmt(f),
        }
    }
}

/// Turns git's percentages into bytes for a meter.
pub(super) fn share_of(bytes: u64, meter: &Meter) -> impl Fn(u64) + Sync {
    let reached = AtomicU64::new(0);
    move |percent| {
        let now = bytes * percent.min(100) / 100;
        meter(now.saturating_sub(reached.fetch_max(now, Relaxed)));
    }
}
