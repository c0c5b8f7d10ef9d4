//! Running git for an address from a tracked file, so that it gets no credential but its own host's.

use std::path::Path;
use std::process::Command;

use url::Url;

use super::netrc::{self, Login};
use super::passed_on::{self, parts};
use super::urls::{Rules, Urls, is_http};
use super::{REMOTE, Settings, owned, proxy};
use crate::error::Result;

const MOST_REDIRECTS: usize = 5;

/// Goes before the name of a variable that is hidden from git, and that credential helpers get back.
const HIDDEN: &str = "DB_HIDDEN_";

const NETRC_HELPER: &str = r#"!f() { printf 'username=%s\npassword=%s\n' "$DB_NETRC_USER" "$DB_NETRC_PASSWORD"; }; f"#;

#[derive(Clone)]
pub(super) struct Tracked {
    /// The host's entry in `~/.netrc`, which is tried before any helper.
    pub netrc: Option<Login>,
    proxy: Option<String>,
    redirects: usize,
}

impl Tracked {
    pub fn new(dir: &Path, settings: &Settings, url: &str) -> Result<Self> {
        let mut tracked = Self { netrc: None, proxy: None, redirects: 0 };
        if is_http(url) {
            tracked.proxy = proxy::with_password(dir, settings, url)?;
            // A password in the address goes before the file's.
            if let Ok(url) = Url::parse(url)
                && let (Some(host), None) = (url.host_str(), url.password())
            {
                tracked.netrc = netrc::login_for(host.trim_matches(['[', ']']))?;
            }
        }
        Ok(tracked)
    }

    /// The address that a redirect from `url` to `location` leads to, as if a tracked file had named it.
    /// `None` if it is not to be followed.
    pub fn redirect(
        &self,
        dir: &Path,
        settings: &Settings,
        url: &str,
        location: &str,
    ) -> Result<Option<(String, Self)>> {
        let follows = settings.iter().rfind(|(key, _)| key == "http.followredirects");
        if self.redirects == MOST_REDIRECTS || follows.is_some_and(|(_, value)| value == "false") {
            return Ok(None);
        }
        let Some(moved) = repository_at(url, location) else { return Ok(None) };
        let url = Urls::of_address(settings, &moved, Rules::ForWholeHosts).fetch;
        let tracked = Self { redirects: self.redirects + 1, ..Self::new(dir, settings, &url)? };
        Ok(Some((url, tracked)))
    }

    /// Sets the environment of `git`, and returns what it may have of the user's settings. `home` is a
    /// directory with none of the user's files.
    pub fn confine(&self, git: &mut Command, dir: &Path, settings: &Settings, url: &str, home: &Path) -> Settings {
        let mut kept: Settings = settings.iter().map(|(key, value)| (key.clone(), with_home(key, value))).collect();
        kept.retain(|(key, value)| passed_on::setting(key, value, dir));
        // Such a program may answer for any host. Set and empty, this also keeps SSH_ASKPASS from git.
        git.env("GIT_ASKPASS", "");
        if !is_http(url) {
            confine_ssh(git, settings);
            return kept;
        }
        let restore = hide_variables(git);
        // Curl reads `.netrc` from there, and so does git 2.31 its settings, whatever GIT_CONFIG_GLOBAL says.
        git.env("HOME", home);
        for (key, helper) in &mut kept {
            if matches!(parts(key), ("credential", _, "helper")) && !helper.is_empty() {
                *helper = format!("!{restore}{}", as_shell_command(helper));
            }
        }
        if let Some(login) = &self.netrc {
            git.env("DB_NETRC_USER", &login.user).env("DB_NETRC_PASSWORD", &login.password);
            // No other helper is left, since it would be told to store that password.
            kept.extend(owned(&[("credential.helper", ""), ("credential.helper", NETRC_HELPER)]));
        }
        kept.extend(self.proxy.iter().map(|proxy| (format!("remote.{REMOTE}.proxy"), proxy.clone())));
        kept.extend(owned(&[("http.followRedirects", "false")]));
        if cfg!(windows) {
            // Git would answer any server's NTLM challenge with the user's Windows login.
            kept.extend(owned(&[("http.emptyAuth", "false")]));
        }
        kept
    }
}

/// The repository whose refs are at `location`, if it is reached by HTTPS.
fn repository_at(from: &str, location: &str) -> Option<String> {
    let mut url = Url::parse(&format!("{}/info/refs", from.trim_end_matches('/'))).ok()?.join(location).ok()?;
    url.set_username("").ok()?;
    url.set_password(None).ok()?;
    url.set_query(None);
    url.set_fragment(None);
    url.as_str().strip_suffix("/info/refs").filter(|repository| repository.starts_with("https://")).map(str::to_owned)
}

/// Git would look for a file under `~/` in the wrong home.
fn with_home(key: &str, value: &str) -> String {
    match (value.strip_prefix("~/"), std::env::home_dir()) {
        (Some(rest), Some(home)) if key.starts_with("http.") => home.join(rest).to_string_lossy().into_owned(),
        _ => value.to_owned(),
    }
}

/// Hides the variables that are not passed on, and returns the shell commands that bring them back.
fn hide_variables(git: &mut Command) -> String {
    let mut restore = String::new();
    for (name, value) in std::env::vars_os() {
        let Some(name) = name.to_str() else { continue };
        let is_settled = name.starts_with("GIT_CONFIG") || git.get_envs().any(|(set, _)| set == name);
        if is_settled || passed_on::variable(name) {
            continue;
        }
        git.env_remove(name);
        if name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_') {
            git.env(format!("{HIDDEN}{name}"), value);
            restore += &format!("export {name}=\"${HIDDEN}{name}\"; ");
        }
    }
    restore
}

/// What git runs for a value of `credential.helper`.
fn as_shell_command(helper: &str) -> String {
    match helper.strip_prefix('!') {
        Some(command) => command.to_owned(),
        None if helper.starts_with('/') || Path::new(helper).is_absolute() => helper.to_owned(),
        None => format!("git credential-{helper}"),
    }
}

/// A login by key tells a host no secret. A forwarded agent or ticket does, as does a password that a program types.
/// Only OpenSSH's options are known, so any other program runs as it is.
fn confine_ssh(git: &mut Command, settings: &Settings) {
    let configured = || settings.iter().rfind(|(key, _)| key == "core.sshcommand").map(|(_, value)| value.clone());
    let program = || std::env::var("GIT_SSH").ok().map(|path| crate::util::text::shell_word(&path));
    let ssh = std::env::var("GIT_SSH_COMMAND").ok().or_else(configured).or_else(program).unwrap_or("ssh".to_owned());
    if !is_openssh(&ssh) {
        return;
    }
    let mut confined = format!("{ssh} -a -k -x");
    if ssh.contains("sshpass") || ssh.contains("SSH_ASKPASS") || std::env::var_os("SSH_ASKPASS").is_some() {
        confined += " -o PreferredAuthentications=publickey,gssapi-with-mic";
    }
    git.env("GIT_SSH_COMMAND", confined);
}

/// Whether a shell command runs OpenSSH's client, itself or through `env` or `sshpass`.
fn is_openssh(command: &str) -> bool {
    let names: Vec<&str> = command
        .split_whitespace()
        .skip_while(|word| word.contains('='))
        .filter_map(|word| Path::new(word.trim_matches(['"', '\''])).file_stem()?.to_str())
        .collect();
    match &names[..] {
        ["ssh", ..] => true,
        ["env" | "sshpass", rest @ ..] => rest.contains(&"ssh"),
        _ => false,
    }
}
