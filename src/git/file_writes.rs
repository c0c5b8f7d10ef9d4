//! Putting files in the work tree, each of which is wholly old or wholly new at every moment.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::Path;

use super::Git;
use super::index::{Entry, GitPath, Index};
use super::runner::Runner;
use crate::error::{OnFile, Result, if_present};
use crate::system;
use crate::util::{durable, ownership};

/// Writes files through git's filters, in the place of any that are there. `any_object` is for [`Index::set`].
pub(super) fn write(runner: &Runner, files: &[(&GitPath, &Option<Entry>)], any_object: &str) -> Result<()> {
    let (index, dir) = (Index::empty(runner), runner.dir.join(format!("files-{:08x}", fastrand::u32(..))));
    index.set(files.iter().copied(), any_object)?;
    let prefix = format!("--prefix={}/", system::with_slashes(&dir));
    index.run_on(&["checkout-index", &prefix], files.iter().map(|(path, _)| path))?;
    for (path, _) in files {
        put_in_place(&dir.join(system::path_from_git(path)), &runner.git.file_at(path))?;
    }
    Ok(())
}

fn put_in_place(new: &Path, file: &Path) -> Result<()> {
    durable::make_dirs(durable::parent(file)).on("create the directory of", file)?;
    if !new.is_symlink() {
        keep_closed(new, file)?;
    }
    durable::step("replace")?;
    match durable::rename(new, file) {
        // Git's directory may be on another file system than the work tree.
        Err(error) if error.kind() == ErrorKind::CrossesDevices => copy_in_place(new, file),
        outcome => outcome.on("replace", file),
    }
}

/// Closes `new` to whoever may not read the file that it replaces.
fn keep_closed(new: &Path, old: &Path) -> Result<()> {
    let (Some(new_rights), Some(old_rights)) = (ownership::rights_of(new), ownership::rights_of(old)) else {
        return Ok(());
    };
    let mut mode = new_rights.mode;
    for (may_read, all) in [(0o040, 0o070), (0o004, 0o007)] {
        if old_rights.mode & may_read == 0 {
            mode &= !all;
        }
    }
    File::open(new).and_then(|new| ownership::set_mode(&new, mode)).on("set the permissions of", old)
}

fn copy_in_place(new: &Path, file: &Path) -> Result<()> {
    if let Ok(target) = new.read_link() {
        durable::remove(file)?;
        return system::symlink(target, file).on("create", file);
    }
    let staged = durable::stage(durable::parent(file))?;
    fs::copy(new, staged.path()).on("write", file)?;
    durable::publish(staged, file)
}

pub(super) fn remove_with_empty_parents(git: &Git, path: &GitPath) -> Result<()> {
    let file = git.file_at(path);
    if_present(fs::remove_file(&file)).on("delete", &file)?;
    for dir in file.ancestors().skip(1).take_while(|dir| *dir != git.top) {
        // This fails at the first directory that still holds something.
        if fs::remove_dir(dir).is_err() {
            break;
        }
    }
    Ok(())
}
