//! Where a remote is.

use std::fmt;
use std::path::{Component, Path, PathBuf};

use url::Url;

use super::Access;
use super::backend::Backends;
use super::directory::Directory;
use super::git_host::{self, GitHost, Repository};
use crate::error::{Error, Result};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Location {
    Directory(PathBuf),
    /// `s3`, `gs`, `az`, `http` or `https`, with no credentials, query or fragment.
    Network(Url),
    GitHost(git_host::Address),
}

impl Location {
    /// Parses a URL, or a directory relative to `base`. No error repeats a URL, which may hold a secret.
    pub fn parse(text: &str, base: &Path) -> Result<Self> {
        const FORMS: &str =
            "Use a directory, or a URL that starts with git+, s3://, gs://, az://, http:// or https://.";
        let text = text.trim();
        if text.is_empty() {
            return Err(Error::failed("the remote is empty", FORMS));
        }
        if !text.contains("://")
            && text.split('/').next().is_some_and(|first| first.contains('@') && first.contains(':'))
        {
            return Err(Error::failed(
                "the remote looks like a git or SSH address",
                "To keep the data in a git host, give the name of a git remote, such as `origin`, or git+ssh://USER@HOST/REPOSITORY.",
            ));
        }
        if !text.contains("://") {
            // `base` has no links in it, so leading `..` can be taken off it.
            let up = Path::new(text).components().take_while(|part| *part == Component::ParentDir).count();
            let rest = Path::new(text).components().skip(up);
            let start = base.ancestors().nth(up).unwrap_or(Path::new("/"));
            return Ok(Self::Directory(
                start.components().chain(rest).filter(|part| *part != Component::CurDir).collect(),
            ));
        }
        if let Some(address) = text.strip_prefix("git+") {
            return git_host::Address::parse(address).map(Self::GitHost);
        }
        let url = Url::parse(text).map_err(|why| Error::failed(format!("the remote is not a URL: {why}"), FORMS))?;
        if !url.username().is_empty() || url.password().is_some() || url.query().is_some() || url.fragment().is_some() {
            return Err(Error::failed(
                "the remote's URL has a user name, password, query or fragment, where a secret could leak",
                "Give the bare address, and put credentials in the environment (DB_HTTP_TOKEN for HTTP).",
            ));
        }
        match url.scheme() {
            "file" => url
                .to_file_path()
                .map(Self::Directory)
                .map_err(|()| Error::failed("the remote's file:// URL is not a local path", FORMS)),
            "s3" | "gs" | "az" | "http" | "https" if url.host_str().is_some_and(|host| !host.is_empty()) => {
                Ok(Self::Network(url))
            }
            "s3" | "gs" | "az" => {
                Err(Error::failed("the remote's URL names no bucket", "Write it as s3://BUCKET/PREFIX."))
            }
            other => Err(Error::failed(format!("remotes of the kind {other}:// are not supported"), FORMS)),
        }
    }

    /// Whether it is in the repository that the clone itself fetches from.
    pub fn is_a_git_remote(&self) -> bool {
        matches!(self, Self::GitHost(git_host::Address { repository: Repository::Remote(_), .. }))
    }

    pub fn is_an_absent_directory(&self) -> bool {
        matches!(self, Self::Directory(root) if !root.exists())
    }

    /// Opens the remote. Nothing is sent until it is used.
    pub(super) fn open(&self, access: &Access) -> Result<Backends> {
        let alone = |main| Backends { main, push_only: Vec::new() };
        match self {
            Self::Directory(root) => Ok(alone(Box::new(Directory::new(root.clone())))),
            Self::Network(url) => super::network::open(url, access).map(alone),
            Self::GitHost(address) => GitHost::open(address, access),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Directory(path) => path.display().fmt(f),
            Self::Network(url) => url.fmt(f),
            Self::GitHost(address) => address.fmt(f),
        }
    }
}
