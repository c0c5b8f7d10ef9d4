//! Reaching a git host as the user's own git would, but from outside their repository.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use super::{Git, command, failure, not_run};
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

/// Credential helpers that keep each secret under its own host.
const KEYED_HELPERS: [&str; 8] =
    ["store", "cache", "osxkeychain", "libsecret", "gnome-keyring", "manager", "manager-core", "wincred"];

pub(crate) enum Target<'a> {
    /// One of the clone's git remotes.
    Remote(&'a str),
    /// An address that the user gave.
    Url(&'a str),
    /// An address from a tracked file, which anybody may have chosen.
    TrackedUrl(&'a str),
}

type Settings = Vec<(String, String)>;

#[derive(Clone)]
pub(crate) struct Host {
    /// Where relative paths in the settings start.
    dir: PathBuf,
    settings: Settings,
    /// Whether it is a path, whose "server" is a child process that reads the user's global settings itself.
    is_local: bool,
    is_trusted: bool,
    /// A guess, where the host is not the clone's own.
    pub uses_sha256: bool,
}

impl Host {
    /// A transfer over HTTP that stands still for `stall` fails. `cwd` is for where there is no clone.
    pub fn new(git: Option<&Git>, cwd: &Path, target: &Target, stall: Duration) -> Result<Self> {
        let dir = git.map_or(cwd, |git| &git.top);
        let resolved = read_settings(dir)?;
        let is_trusted = !matches!(target, Target::TrackedUrl(_));
        let mut settings =
            owned(&[("http.lowSpeedLimit", "1"), ("http.lowSpeedTime", &stall.as_secs().max(1).to_string())]);
        settings.extend(
            resolved
                .iter()
                .filter(|(key, value)| is_for_connecting(key) && (is_trusted || !may_leak(key, value)))
                .cloned(),
        );
        let address = match target {
            Target::Remote(name) => {
                let name = existing_remote(git, name)?;
                for (key, value) in &resolved {
                    let own = key.strip_prefix(&format!("remote.{name}."));
                    if let Some(
                        own @ ("url" | "pushurl" | "proxy" | "proxyauthmethod" | "uploadpack" | "receivepack" | "vcs"),
                    ) = own
                    {
                        settings.push((format!("remote.{REMOTE}.{own}"), value.clone()));
                    }
                }
                name
            }
            Target::Url(url) | Target::TrackedUrl(url) => {
                settings.push((format!("remote.{REMOTE}.url"), (*url).to_owned()));
                (*url).to_owned()
            }
        };
        let url = command(dir).args(["ls-remote", "--get-url", "--", &address]).output().map_err(not_run)?;
        if !url.status.success() {
            return Err(failure("ls-remote", &url.stderr));
        }
        let is_local = is_a_path(&String::from_utf8_lossy(&url.stdout));
        let uses_sha256 = resolved.iter().any(|(key, value)| key == "extensions.objectformat" && value == "sha256");
        Ok(Self { dir: dir.to_owned(), settings, is_local, is_trusted, uses_sha256 })
    }

    /// Git, in the bare repository at `repository`. The settings travel in the environment, so that no
    /// secret among them is in a list of arguments or on disk.
    pub(super) fn command(&self, repository: &Path) -> Command {
        let mut git = command(&self.dir);
        for name in CLEARED {
            git.env_remove(name);
        }
        super::allow_prompts(&mut git);
        git.env("GIT_DIR", repository).env("LC_ALL", "C").env("GIT_CONFIG_COUNT", self.settings.len().to_string());
        for (at, (key, value)) in self.settings.iter().enumerate() {
            git.env(format!("GIT_CONFIG_KEY_{at}"), key).env(format!("GIT_CONFIG_VALUE_{at}"), value);
        }
        if !self.is_local {
            // Read again, they would send each extra header twice.
            git.env("GIT_CONFIG_GLOBAL", "/dev/null").env("GIT_CONFIG_NOSYSTEM", "1");
        }
        if !self.is_trusted {
            // Such a program may answer for any host. Set and empty, this also keeps SSH_ASKPASS from git.
            git.env("GIT_ASKPASS", "");
        }
        git
    }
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

/// Whether a setting would give a credential to any host at all. One for a single host has that in its key.
fn may_leak(key: &str, value: &str) -> bool {
    match key {
        "credential.helper" => {
            let program = value.split(' ').next().and_then(|path| path.rsplit('/').next()).unwrap_or_default();
            !value.is_empty() && !KEYED_HELPERS.contains(&program.trim_start_matches("git-credential-"))
        }
        other => {
            ["http.extraheader", "http.sslcert", "http.sslkey", "http.delegation", "core.askpass"].contains(&other)
        }
    }
}

/// As git decides: anything with a colon before its first slash is an address.
fn is_a_path(url: &str) -> bool {
    url.starts_with("file://") || !url.split('/').next().is_some_and(|first| first.contains(':'))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_credentials_that_are_kept_by_host_are_safe_for_any() {
        for (key, value, leaks) in [
            ("http.extraheader", "Authorization: x", true),
            ("http.https://forge.example/.extraheader", "Authorization: x", false),
            ("credential.helper", "!f() { echo password=$TOKEN; }; f", true),
            ("credential.helper", "store --file /somewhere/else", false),
            ("credential.helper", "/usr/lib/git-core/git-credential-libsecret", false),
            ("credential.https://forge.example.helper", "!any", false),
        ] {
            assert_eq!(may_leak(key, value), leaks, "{key} = {value}");
        }
    }
}
