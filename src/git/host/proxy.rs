//! A proxy's password, which may come from a helper that an address in a tracked file does not get to ask.

use std::path::Path;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::Settings;
use super::passed_on::parts;
use super::urls::authority;
use crate::error::Result;
use crate::git::survey::pipe;
use crate::git::{allow_prompts, command, failure, not_run};

/// The address of the proxy for `url`, with its password, if the user gave it only a user name.
pub(super) fn with_password(dir: &Path, settings: &Settings, url: &str) -> Result<Option<String>> {
    let Some(proxy) = chosen(dir, settings, url)? else { return Ok(None) };
    let proxy = if proxy.contains("://") { proxy } else { format!("http://{proxy}") };
    match authority(&proxy).split_once('@') {
        Some((user, _)) if !user.contains(':') => {}
        _ => return Ok(None),
    }
    let mut git = command(dir);
    allow_prompts(&mut git);
    let answer = pipe(git, &["credential", "fill"], &[format!("url={proxy}")])?;
    let password = answer.iter().find_map(|line| line.strip_prefix("password=")).unwrap_or_default();
    Ok(Some(proxy.replacen('@', &format!(":{}@", utf8_percent_encode(password, NON_ALPHANUMERIC)), 1)))
}

/// As git chooses: by its settings, and then by the environment.
fn chosen(dir: &Path, settings: &Settings, url: &str) -> Result<Option<String>> {
    if settings.iter().any(|(key, _)| matches!(parts(key), ("http", _, "proxy"))) {
        let output = command(dir).args(["config", "--get-urlmatch", "http.proxy", url]).output().map_err(not_run)?;
        match output.status.code() {
            Some(0) => return Ok(Some(String::from_utf8_lossy(&output.stdout).trim_end().to_owned())),
            Some(1) => {}
            _ => return Err(failure("config", &output.stderr)),
        }
    }
    let own: &[&str] = if url.starts_with("https:") { &["https_proxy", "HTTPS_PROXY"] } else { &["http_proxy"] };
    Ok(own.iter().chain(&["all_proxy", "ALL_PROXY"]).find_map(|name| std::env::var(name).ok()))
}
