//! Telling a new directory from a mistyped remote of another kind.

use super::Workspace;
use crate::error::{Error, Result};
use crate::git::Git;
use crate::store::Location;
use crate::util::text::shell_word;

const SCHEMES: [&str; 10] = ["s3", "gs", "az", "http", "https", "file", "ssh", "git+https", "git+ssh", "git+remote"];
const USUAL_GIT_REMOTES: [&str; 2] = ["origin", "upstream"];
const HOST_ENDINGS: [&str; 4] = [".com", ".org", ".net", ".io"];

impl Workspace {
    /// A remote that the user has typed for data to go to from now on.
    pub fn locate_new(&self, typed: &str) -> Result<Location> {
        let location = self.locate(typed)?;
        let first = typed.trim().split('/').next().unwrap_or_default();
        let is_set = self.settings.tracked.remote.as_deref() == Some(typed);
        if !matches!(location, Location::Directory(_))
            || typed.contains("://")
            || is_set
            || self.context.cwd.join(first).exists()
        {
            return Ok(location);
        }
        match suspicion(typed.trim(), first, &self.git().map(Git::remotes).transpose()?.unwrap_or_default()) {
            None => Ok(location),
            Some((message, meant)) => {
                let directory = shell_word(&format!("./{}", typed.trim()));
                Err(Error::failed(message, format!("{meant} For a new directory of that name, write {directory}.")))
            }
        }
    }
}

/// What is wrong with a path that starts at `first`, and what to type in its place.
fn suspicion(typed: &str, first: &str, git_remotes: &[String]) -> Option<(String, String)> {
    let scheme = first.split(':').next().unwrap_or_default().to_lowercase();
    let after_scheme = &typed[first.find(':').unwrap_or(first.len())..];
    if SCHEMES.contains(&&*scheme) && (after_scheme.starts_with(':') || after_scheme.starts_with("//")) {
        return Some(("the remote is nearly a URL".to_owned(), format!("Start it with {scheme}://.")));
    }
    if HOST_ENDINGS.iter().any(|ending| scheme.ends_with(ending)) {
        let meant = "Give the name of a git remote, such as `origin`, or a whole URL.";
        return Some(("the remote looks like an address without its https://".to_owned(), meant.to_owned()));
    }
    let is_near =
        |name: &str| strsim::damerau_levenshtein(&typed.to_lowercase(), &name.to_lowercase()) <= name.len() / 3;
    let meant = match git_remotes.iter().find(|name| is_near(name)) {
        Some(name) => format!("Did you mean `{name}`?"),
        None => format!("Add one with `git remote add {} URL`.", USUAL_GIT_REMOTES.iter().find(|name| is_near(name))?),
    };
    Some((format!("there is no git remote named {typed}, and no such directory"), meant))
}
