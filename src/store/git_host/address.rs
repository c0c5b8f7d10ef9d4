//! The address of a git host as a remote, and of the refs in it.

use std::fmt;

use url::Url;

use crate::error::{Error, Result};

const DEFAULT_REFS: &str = "refs/db/main";
const FORMS: &str = "Write git+remote://NAME for one of this clone's git remotes, or git+https://HOST/REPOSITORY or git+ssh://USER@HOST/REPOSITORY.";

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Repository {
    /// One of the clone's git remotes.
    Remote(String),
    Url(Url),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Address {
    pub repository: Repository,
    /// What every ref's name starts with, without the final slash.
    pub refs: String,
}

fn is_plain(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_".contains(letter))
}

impl Address {
    pub fn of_remote(name: &str) -> Self {
        Self { repository: Repository::Remote(name.to_owned()), refs: DEFAULT_REFS.to_owned() }
    }

    /// Parses what follows `git+`. No error repeats it, since it may hold a secret.
    pub fn parse(text: &str) -> Result<Self> {
        let (address, refs) = text.split_once('#').unwrap_or((text, DEFAULT_REFS));
        let parts: Vec<&str> = refs.trim_end_matches('/').split('/').collect();
        if parts[0] != "refs" || parts.len() < 3 || refs.len() > 200 || !parts.iter().all(|part| is_plain(part)) {
            return Err(Error::failed(
                "what follows `#` in the remote is not a place for refs",
                "Write it as in git+remote://origin#refs/heads/db, with letters, digits, hyphens and underscores.",
            ));
        }
        let refs = parts.join("/");
        if let Some(name) = address.strip_prefix("remote://").map(|name| name.trim_end_matches('/')) {
            if name.is_empty()
                || name.starts_with('-')
                || name.contains(|letter: char| letter.is_control() || ":@".contains(letter))
            {
                return Err(Error::failed("the remote does not name a git remote", FORMS));
            }
            return Ok(Self { repository: Repository::Remote(name.to_owned()), refs });
        }
        let url = Url::parse(address).map_err(|why| Error::failed(format!("the remote is not a URL: {why}"), FORMS))?;
        let has_a_host = url.host_str().is_some_and(|host| !host.is_empty() && !host.starts_with(['-', '%']));
        match url.scheme() {
            "https" | "http" | "ssh" if has_a_host => {}
            "file" => {}
            _ => return Err(Error::failed("the remote is not the address of a git repository", FORMS)),
        }
        let has_a_harmless_user =
            url.username().is_empty() || url.scheme() == "ssh" && !url.username().starts_with(['-', '%']);
        if !has_a_harmless_user || url.password().is_some() || url.query().is_some() {
            return Err(Error::failed(
                "the remote's URL has a user name, password or query, where a secret could leak",
                "Give the bare address, and leave credentials to git.",
            ));
        }
        Ok(Self { repository: Repository::Url(url), refs })
    }

    pub fn is_among_branches(&self) -> bool {
        self.refs.starts_with("refs/heads/")
    }

    /// The same repository, with the refs in their usual place.
    pub fn outside_branches(&self) -> Self {
        Self { refs: DEFAULT_REFS.to_owned(), ..self.clone() }
    }

    /// The same repository, with the refs among its branches.
    pub fn among_branches(&self) -> Self {
        Self { refs: "refs/heads/db".to_owned(), ..self.clone() }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.repository {
            Repository::Remote(name) => write!(f, "git+remote://{name}")?,
            Repository::Url(url) => write!(f, "git+{url}")?,
        }
        if self.refs == DEFAULT_REFS { Ok(()) } else { write!(f, "#{}", self.refs) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_shown_as_it_was_written() {
        for text in [
            "remote://origin",
            "remote://up#refs/heads/db",
            "ssh://git@forge.example:22/a/b.git",
            "https://forge.example/a",
        ] {
            assert_eq!(Address::parse(text).unwrap().to_string(), format!("git+{text}"));
        }
    }

    #[test]
    fn nothing_that_could_run_a_command_or_hold_a_secret_is_accepted() {
        for text in [
            "remote://",
            "remote://--upload-pack=x",
            "remote://origin#refs/heads",
            "remote://origin#refs/db/*",
            "remote://origin#refs/db/../heads",
            "ext::sh -c x",
            "ssh://-oProxyCommand=x/a",
            "ssh://-oProxyCommand=x@forge.example/a",
            "https://token@forge.example/a",
            "ssh://git:secret@forge.example/a",
        ] {
            assert!(Address::parse(text).is_err(), "{text}");
        }
    }
}
