//! The login that `~/.netrc` keeps for one host. Curl would also give its `default` login to any other.

use std::io::ErrorKind::{IsADirectory, NotADirectory, NotFound, PermissionDenied};
use std::path::PathBuf;

use crate::error::{OnFile, Result};

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Login {
    pub user: String,
    pub password: String,
}

pub(super) fn login_for(host: &str) -> Result<Option<Login>> {
    let mut files = Vec::from_iter(std::env::var_os("NETRC").map(PathBuf::from));
    if let Some(home) = std::env::home_dir() {
        files.push(home.join(".netrc"));
        files.extend(cfg!(windows).then(|| home.join("_netrc")));
    }
    for file in files {
        match std::fs::read(&file) {
            // Curl passes over such a file too, and less is sent without it.
            Err(error) if matches!(error.kind(), NotFound | PermissionDenied | NotADirectory | IsADirectory) => {}
            bytes => return Ok(find(&String::from_utf8_lossy(&bytes.on("read", &file)?), host)),
        }
    }
    Ok(None)
}

fn find(text: &str, host: &str) -> Option<Login> {
    let mut words = words(text).into_iter();
    let mut found: Option<Login> = None;
    while let Some(word) = words.next() {
        match (word.to_ascii_lowercase().as_str(), &mut found) {
            ("machine" | "default", Some(login)) if *login != Login::default() => break,
            ("machine", _) => found = words.next()?.eq_ignore_ascii_case(host).then(Login::default),
            ("default", _) => found = None,
            ("login", Some(login)) => login.user = words.next()?,
            ("password", Some(login)) => login.password = words.next()?,
            ("login" | "password" | "account", _) => drop(words.next()),
            _ => {}
        }
    }
    found.filter(|login| *login != Login::default())
}

/// The file's words, without its comments and macros.
fn words(text: &str) -> Vec<String> {
    let (mut words, mut is_in_macro) = (Vec::<String>::new(), false);
    for line in text.lines() {
        if is_in_macro {
            is_in_macro = !line.trim().is_empty();
            continue;
        }
        let mut letters = line.chars();
        while let Some(first) = letters.find(|letter| !letter.is_whitespace()) {
            let is_a_value = words.last().is_some_and(|last| last.eq_ignore_ascii_case("password"));
            let word = match first {
                '#' if !is_a_value => break,
                '"' => quoted(&mut letters),
                _ => std::iter::once(first).chain(letters.by_ref().take_while(|next| !next.is_whitespace())).collect(),
            };
            if word.eq_ignore_ascii_case("macdef") && !is_a_value {
                is_in_macro = true;
                break;
            }
            words.push(word);
        }
    }
    words
}

fn quoted(letters: &mut std::str::Chars) -> String {
    let mut word = String::new();
    while let Some(letter) = letters.next() {
        match letter {
            '"' => break,
            '\\' => word.extend(letters.next()),
            _ => word.push(letter),
        }
    }
    word
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_entry_that_names_the_host_counts() {
        for (text, expected) in [
            ("machine A.example login u password p", Some("p")),
            ("default login d password d\nmachine a.example\n login u\n password \"p \\\" q\"", Some("p \" q")),
            ("machine a.example login u password default default login d password d", Some("default")),
            ("machine a.example login u default login d password d", Some("")),
            ("machine a.example\ndefault login d password d", None),
            ("machine b.example login machine password a.example login u", None),
            ("# machine a.example login u password p", None),
            ("macdef m\nmachine a.example login u password p\n\nmachine b.example login u password q", None),
        ] {
            assert_eq!(find(text, "a.example").map(|login| login.password).as_deref(), expected, "{text}");
        }
    }
}
