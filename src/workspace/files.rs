//! Editing the tracked text files, keeping what people wrote in them.

use std::fs;
use std::path::Path;

use toml_edit::DocumentMut;

use super::settings;
use crate::error::{Error, OnFile, Result, if_present};
use crate::util::{durable, text};

/// The lines of `.stencila/.gitignore`.
pub(crate) const IGNORE: [&str; 9] = [
    "*",
    "!.gitignore",
    "!db.json",
    "!/.gitattributes",
    "!/db.toml",
    "!/db/",
    "!/db/**",
    "!/migrations/",
    "!/migrations/**",
];

/// Appends the lines that a file for git lacks, and says whether there were any.
pub(crate) fn add_lines<S: AsRef<str>>(path: &Path, lines: &[S], staging: &Path) -> Result<bool> {
    if path.is_symlink() {
        return Err(Error::failed(
            format!("{} is a symbolic link, which git does not follow", path.display()),
            "Replace it with a file.",
        ));
    }
    let mut bytes = if_present(fs::read(path)).on("read", path)?.unwrap_or_default();
    // Git cannot read UTF-16, so such a file is converted. Any other keeps its bytes.
    let converted = bytes.contains(&0) && text::decode(&bytes).map(|text| bytes = text.into_bytes()).is_ok();
    let old = String::from_utf8_lossy(&bytes).into_owned();
    let newline = if old.contains("\r\n") { "\r\n" } else { "\n" };
    let missing: Vec<&str> = lines.iter().map(AsRef::as_ref).filter(|line| !has_line(&old, line)).collect();
    if missing.is_empty() && !converted {
        return Ok(false);
    }
    let added: String = missing.iter().flat_map(|line| [line, newline]).collect();
    if missing.first() == Some(&"*") && !old.is_empty() {
        // Later lines win, so "ignore everything" must come before the exceptions already there.
        bytes = [format!("*{newline}").as_bytes(), bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes)].concat();
        return durable::write(path, &bytes, staging).and_then(|()| add_lines(path, lines, staging)).map(|_| true);
    }
    if !old.is_empty() && !old.ends_with('\n') {
        bytes.extend(newline.bytes());
    }
    durable::write(path, &[&bytes[..], added.as_bytes()].concat(), staging).map(|()| true)
}

/// Has a file for git end in these lines, since later lines win.
pub(crate) fn put_lines_last(path: &Path, lines: &[String], staging: &Path) -> Result<()> {
    remove_lines(path, lines, staging)?;
    add_lines(path, lines, staging).map(drop)
}

fn has_line(text: &str, line: &str) -> bool {
    text.trim_start_matches('\u{feff}').lines().any(|known| known == line)
}

/// Takes lines out of a file for git, if it has them.
pub(crate) fn remove_lines(path: &Path, lines: &[String], staging: &Path) -> Result<()> {
    let Some(bytes) = if_present(fs::read(path)).on("read", path)?.filter(|_| !path.is_symlink()) else {
        return Ok(());
    };
    let is_kept = |line: &&[u8]| !lines.iter().any(|unwanted| unwanted.as_bytes() == line.trim_ascii_end());
    let kept: Vec<u8> = bytes.split_inclusive(|byte| *byte == b'\n').filter(is_kept).flatten().copied().collect();
    if kept == bytes { Ok(()) } else { durable::write(path, &kept, staging) }
}

const NEW_SETTINGS: &str = "# Settings of `db` that the whole team shares. Never put a secret here.\n";
const NEW_LOCAL_SETTINGS: &str = "# Settings of `db` for this clone alone.\n";

/// Changes a settings file, creating it if need be, and says whether it changed.
pub(crate) fn edit_settings(path: &Path, edit: impl FnOnce(&mut DocumentMut)) -> Result<bool> {
    let old = text::read(path)?;
    let text = old.as_deref().unwrap_or_default();
    let mut document: DocumentMut = text
        .parse()
        .map_err(|error: toml_edit::TomlError| settings::invalid(path, text, error.span(), error.message()))?;
    // A file of only comments would otherwise have them moved below the first setting.
    let new_heading = if path.ends_with(settings::LOCAL) { NEW_LOCAL_SETTINGS } else { NEW_SETTINGS };
    let heading = if document.is_empty() { old.as_deref().unwrap_or(new_heading) } else { "" };
    if document.is_empty() {
        document.set_trailing("");
    }
    let before = document.to_string();
    edit(&mut document);
    if old.is_some() && document.to_string() == before {
        return Ok(false);
    }
    let separator = if heading.is_empty() || heading.ends_with('\n') { "" } else { "\n" };
    let mut new = format!("{heading}{separator}{document}");
    if text.contains("\r\n") {
        new = new.replace("\r\n", "\n").replace('\n', "\r\n");
    }
    durable::write(path, new.as_bytes(), durable::parent(path)).map(|()| true)
}
