//! Reaching a git host as the user's own git would, but from outside their repository.

mod netrc;
mod passed_on;
mod proxy;
mod tracked;
mod urls;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use self::tracked::Tracked;
use self::urls::{Rules, Urls, is_a_path};
use super::{Git, command, failure, not_run, without_passwords};
use crate::error::{Error, Result};

/// The name that the host goes by in a throwaway repository.
pub(super) const REMOTE: &str = "host";

/// Variables that point git into the user's repository, or that [`Host::settings`] already hold.
const CLEARED: [&str; 9] = [
    "GIT_OBJECT_DIRECTORY",
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_QUARANTINE_PATH",
    "GIT_NAMESPACE",
    "GIT_SHALLOW_FILE",
    "GIT_GRAFT_FILE",
    "GIT_CONFIG",
    "GIT_CONFIG_PARAMETERS",
    "GIT_REFLOG_ACTION",
];

/// A rule rewrites this to the host's address. Git applies one rule at most, so no other then changes that address.
pub(super) const ALIAS: &str = "db-host:";

pub(crate) enum Target<'a> {
    /// One of the clone's git remotes.
    Remote(&'a str),
    /// An address that the user gave.
    Url(&'a str),
    /// An address from a tracked file, which anybody may have chosen.
    TrackedUrl(&'a str),
}

type Settings = Vec<(String, String)>;

/// One repository, at one address.
#[derive(Clone)]
pub(crate) struct Host {
    /// Where relative paths in the settings start.
    dir: PathBuf,
    /// As git would connect to it. It may hold a password.
    url: String,
    /// The user's settings for connecting.
    settings: Settings,
    /// `Some` if a tracked file chose the address.
    tracked: Option<Tracked>,
    /// A guess, where the host is not the clone's own.
    pub uses_sha256: bool,
}

/// The hosts behind one remote or address.
pub(crate) struct Hosts {
    pub fetch: Host,
    /// Whether `git push` goes to that one.
    pub pushes_there: bool,
    /// The others that it goes to.
    pub push_only: Vec<Host>,
}

impl Hosts {
    /// A transfer over HTTP that stands still for `stall` fails. `cwd` is for where there is no clone.
    pub fn find(git: Option<&Git>, cwd: &Path, target: &Target, stall: Duration) -> Result<Self> {
        let dir = git.map_or(cwd, |git| &git.top);
        let resolved = read_settings(dir)?;
        let mut settings =
            owned(&[("http.lowspeedlimit", "1"), ("http.lowspeedtime", &stall.as_secs().max(1).to_string())]);
        settings.extend(resolved.iter().filter(|(key, _)| is_for_connecting(key)).cloned());
        let urls = match target {
            Target::Remote(name) => {
                let name = existing_remote(git, name)?;
                for (key, value) in &resolved {
                    let own = key.strip_prefix(&format!("remote.{name}."));
                    if let Some(own @ ("proxy" | "proxyauthmethod" | "uploadpack" | "receivepack" | "vcs")) = own {
                        settings.push((format!("remote.{REMOTE}.{own}"), value.clone()));
                    }
                }
                Urls::of_remote(&resolved, &name)
            }
            Target::Url(url) => Urls::of_address(&resolved, url, Rules::All),
            Target::TrackedUrl(url) => Urls::of_address(&resolved, url, Rules::ForWholeHosts),
        };
        let uses_sha256 = resolved.iter().any(|(key, value)| key == "extensions.objectformat" && value == "sha256");
        let is_tracked = matches!(target, Target::TrackedUrl(_));
        let host = |url: String| -> Result<Host> {
            let tracked = is_tracked.then(|| Tracked::new(dir, &settings, &url)).transpose()?;
            Ok(Host { dir: dir.to_owned(), url, settings: settings.clone(), tracked, uses_sha256 })
        };
        Ok(Self {
            pushes_there: urls.push.contains(&urls.fetch),
            push_only: urls.push_only(dir).into_iter().map(&host).collect::<Result<_>>()?,
            fetch: host(urls.fetch)?,
        })
    }
}

impl Host {
    /// Its address, without any login.
    pub fn name(&self) -> String {
        if is_a_path(&self.url) { self.url.clone() } else { without_passwords(&self.url) }
    }

    pub fn is_tracked(&self) -> bool {
        self.tracked.is_some()
    }

    /// Takes the address that a redirect to `location` leads to, and says whether it may be followed.
    /// Git follows redirects itself, except from a tracked address.
    pub fn follow(&mut self, location: &str) -> Result<bool> {
        let Some(tracked) = &self.tracked else { return Ok(false) };
        let Some((url, tracked)) = tracked.redirect(&self.dir, &self.settings, &self.url, location)? else {
            return Ok(false);
        };
        (self.url, self.tracked) = (url, Some(tracked));
        Ok(true)
    }

    /// Goes on to the credential helpers, as git does once a login from `~/.netrc` is refused. Says whether
    /// there was such a login.
    pub fn give_up_netrc(&mut self) -> bool {
        self.tracked.as_mut().is_some_and(|tracked| tracked.netrc.take().is_some())
    }

    /// Git, in the bare repository at `repository`. The settings travel in the environment, so that no
    /// secret among them is in a list of arguments or on disk.
    pub(super) fn command(&self, repository: &Path) -> Command {
        let mut git = command(&self.dir);
        for name in CLEARED {
            git.env_remove(name);
        }
        super::allow_prompts(&mut git);
        git.env("GIT_DIR", repository).env("LC_ALL", "C");
        // The "server" of a path is a child process, which reads the user's global settings itself.
        if !is_a_path(&self.url) {
            // Read again, they would send each extra header twice.
            git.env("GIT_CONFIG_GLOBAL", "/dev/null").env("GIT_CONFIG_NOSYSTEM", "1");
        }
        let mut settings = match &self.tracked {
            Some(tracked) => tracked.confine(&mut git, &self.dir, &self.settings, &self.url, repository),
            None => self.settings.clone(),
        };
        for key in [format!("remote.{REMOTE}.url"), format!("remote.{REMOTE}.pushurl"), alias_key(&self.url)] {
            settings.push((key, ALIAS.to_owned()));
        }
        git.env("GIT_CONFIG_COUNT", settings.len().to_string());
        for (at, (key, value)) in settings.iter().enumerate() {
            git.env(format!("GIT_CONFIG_KEY_{at}"), key).env(format!("GIT_CONFIG_VALUE_{at}"), value);
        }
        git
    }
}

/// The key of the rule that rewrites [`ALIAS`] to `url`.
pub(super) fn alias_key(url: &str) -> String {
    format!("url.{url}.insteadOf")
}

/// The addresses that a remote pushes to, and does not fetch from.
pub(super) fn push_only_urls(git: &Git, remote: &str) -> Result<Vec<String>> {
    Ok(Urls::of_remote(&read_settings(&git.top)?, remote).push_only(&git.top))
}

fn owned(settings: &[(&str, &str)]) -> Settings {
    settings.iter().map(|(key, value)| ((*key).to_owned(), (*value).to_owned())).collect()
}

/// Every setting that holds in `dir`, in order, with conditional includes followed.
fn read_settings(dir: &Path) -> Result<Settings> {
    let output = command(dir).args(["config", "--list", "--includes", "-z"]).output().map_err(not_run)?;
    if !output.status.success() {
        return Err(failure("config", &output.stderr));
    }
    let text = String::from_utf8_lossy(&output.stdout);
    Ok(owned(
        &text.split_terminator('\0').map(|entry| entry.split_once('\n').unwrap_or((entry, "true"))).collect::<Vec<_>>(),
    ))
}

fn is_for_connecting(key: &str) -> bool {
    ["http.", "credential.", "url.", "ssh.", "protocol."].iter().any(|section| key.starts_with(section))
        || ["core.sshcommand", "core.askpass", "core.gitproxy", "transfer.credentialsinurl"].contains(&key)
}

/// The remote of that name or, in a clone that has just one, that one under whatever name.
fn existing_remote(git: Option<&Git>, name: &str) -> Result<String> {
    let mut remotes = git.map(Git::remotes).transpose()?.unwrap_or_default();
    if remotes.iter().any(|remote| remote == name) {
        return Ok(name.to_owned());
    }
    if remotes.len() == 1 {
        return Ok(remotes.remove(0));
    }
    Err(Error::failed(
        format!("the data is kept in the git remote `{name}`, and there is no such remote here"),
        format!(
            "Add it with `git remote add {name} URL`. Or name the host yourself, as in DB_REMOTE=git+remote://OTHER or git+https://HOST/REPOSITORY."
        ),
    ))
}
