//! Which files are migrations, and the numbers and names that their paths give them.

use std::fs;
use std::path::{Path, PathBuf};

use crate::error::{OnFile, Result, if_present};
use crate::system;

/// Prisma and Diesel give each migration a folder, with its SQL in a file of this name.
const INNER_FILES: [&str; 2] = ["migration.sql", "up.sql"];

/// A path with slashes, as its domain's folder and the file or folder in that which names the migration.
pub(super) fn split(path: &str) -> (&str, &str) {
    let split_last = |path| str::rsplit_once(path, '/').unwrap_or(("", path));
    match split_last(path) {
        (above, file) if INNER_FILES.contains(&file) && split_last(above).1.starts_with(char::is_numeric) => {
            split_last(above)
        }
        parts => parts,
    }
}

/// The number, if it is one, and the name. `None` for a file that is no migration.
pub(super) fn number_and_name(path: &str) -> Option<(Option<i64>, &str)> {
    let (_, entry) = split(path);
    if !path.ends_with(entry) {
        let (number, name) = entry.split_once('_').unwrap_or((entry, ""));
        // Diesel writes 2026-03-04-120000, and in newer versions a counter of four digits after that.
        let digits = if number.contains('-') { format!("{:0<18}", number.replace('-', "")) } else { number.to_owned() };
        return Some((digits.parse().ok(), name));
    }
    let (stem, extension) = entry.split_at_checked(entry.len().checked_sub(4)?)?;
    let (number, name) = stem.split_once(['_', '-']).unwrap_or((stem, ""));
    (extension.eq_ignore_ascii_case(".sql") && !stem.ends_with(".down")).then(|| (number.parse().ok(), name))
}

/// The files in a domain's folder, and those that hold the SQL of the folders in it. Each comes with
/// its path as [`split`] takes it.
pub(super) fn files_in(folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let mut files = Vec::new();
    for (name, path) in list(folder)? {
        if !path.is_dir() {
            files.push((name, path));
        } else if name.starts_with(char::is_numeric) {
            let inner = INNER_FILES.iter().find(|file| path.join(file).is_file());
            files.extend(inner.map(|file| (system::with_slashes(&Path::new(&name).join(file)), path.join(file))));
        }
    }
    Ok(files)
}

/// A numbered folder of SQL files, none of which [`files_in`] takes.
pub(super) fn unreadable_folder(folder: &Path) -> Result<Option<PathBuf>> {
    for (name, path) in list(folder)? {
        if path.is_dir() && name.starts_with(char::is_numeric) {
            let files = list(&path)?;
            let has_sql = files.iter().any(|(file, _)| file.ends_with(".sql"));
            if has_sql && !files.iter().any(|(file, _)| INNER_FILES.contains(&&**file)) {
                return Ok(Some(path));
            }
        }
    }
    Ok(None)
}

/// A directory's entries, without the hidden ones.
pub(super) fn list(dir: &Path) -> Result<Vec<(String, PathBuf)>> {
    let mut entries = Vec::new();
    for entry in if_present(fs::read_dir(dir)).on("list", dir)?.into_iter().flatten() {
        let entry = entry.on("list", dir)?;
        entries.push((entry.file_name().to_string_lossy().into_owned(), entry.path()));
    }
    entries.retain(|(name, _)| !name.starts_with('.'));
    entries.sort();
    Ok(entries)
}
