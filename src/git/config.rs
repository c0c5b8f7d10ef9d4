//! Git's settings, read with one command.

use super::Git;
use crate::error::Result;

/// Keys are as git lists them: in lower case, except for the name of a branch, remote or driver.
pub(crate) struct Config(Vec<(String, String)>);

impl Git {
    pub fn config(&self) -> Result<Config> {
        let listing = self.run(&["config", "--list", "-z"])?;
        // A key without a value is true.
        let entries = listing.split_terminator('\0').map(|entry| entry.split_once('\n').unwrap_or((entry, "true")));
        Ok(Config(entries.map(|(key, value)| (key.to_owned(), value.to_owned())).collect()))
    }
}

impl Config {
    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.iter().rfind(|(known, _)| known == key).map(|(_, value)| value.as_str())
    }

    /// The entries of one section, in the order in which git reads them.
    pub fn section<'c>(&'c self, name: &'c str) -> impl Iterator<Item = (&'c str, &'c str)> {
        let entries = self.0.iter().map(|(key, value)| (key.as_str(), value.as_str()));
        entries.filter(move |(key, _)| key.split('.').next() == Some(name))
    }

    pub fn remotes(&self) -> Vec<&str> {
        let name = |(key, _)| str::strip_prefix(key, "remote.")?.strip_suffix(".url");
        let mut names: Vec<&str> = self.section("remote").filter_map(name).collect();
        names.sort_unstable();
        names.dedup();
        names
    }
}

/// Whether git reads a value as the boolean false.
pub(super) fn is_false(value: &str) -> bool {
    ["false", "no", "off", "0", ""].contains(&value.to_ascii_lowercase().as_str())
}
