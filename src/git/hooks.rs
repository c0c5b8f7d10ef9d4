//! Installing and removing git hooks without disturbing the ones already there.
//!
//! An existing hook may be in any language, may act on its own file name, and may find other files
//! by its own path. So it moves, under the same name, to a directory at the same depth that has
//! links to all its neighbours. Ours runs it first.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use super::{Git, shell_program};
use crate::error::{Error, OnFile, Result};
use crate::util::durable;

pub(crate) const NAMES: [&str; 6] =
    ["post-checkout", "post-commit", "post-merge", "post-rewrite", "pre-commit", "pre-push"];
const SIGNATURE: &str = "# Written by `db hooks install`.";
/// Added to the name of the hooks' directory.
const EARLIER: &str = ".before-db";

/// Where git looks for hooks, which `core.hooksPath` may change and work trees share.
pub(crate) fn directory(git: &Git) -> Result<PathBuf> {
    git.run(&["rev-parse", "--path-format=absolute", "--git-path", "hooks"]).map(PathBuf::from)
}

fn script(name: &str, program: &Path) -> String {
    // These two are given lines on standard input, which both hooks need to see.
    let (save, feed) = match name {
        "pre-push" | "post-rewrite" => ("input=$(cat)\n", "{ [ -z \"$input\" ] || printf '%s\\n' \"$input\"; } | "),
        _ => ("", ""),
    };
    // Only a missing blob may stop git, and only before a push.
    let (gate, verdict) = match name {
        "pre-push" => ("[ $status = 0 ] || exit $status\n", " || status=$?"),
        "pre-commit" => ("[ $status = 0 ] || exit $status\n", ""),
        _ => ("", ""),
    };
    let program = shell_program(program);
    format!(
        "#!/bin/sh\n{SIGNATURE}\n{save}status=0\n\
         earlier=\"$(CDPATH= cd -P -- \"$(dirname -- \"$0\")\" && pwd){EARLIER}/{name}\"\n\
         if [ -x \"$earlier\" ]; then\n  \
           {feed}\"$earlier\" \"$@\" || status=$?\n\
         fi\n\
         {gate}db={program}\n\
         if command -v \"$db\" >/dev/null; then\n  \
           {feed}\"$db\" git-hook {name} -- \"$@\"{verdict}\n\
         fi\n\
         exit $status\n"
    )
}

fn is_ours(path: &Path) -> bool {
    fs::read_to_string(path).is_ok_and(|text| text.lines().nth(1) == Some(SIGNATURE))
}

fn exists(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

/// The hooks' directory with links followed, and the one beside it for the earlier hooks.
fn directories(git: &Git) -> Result<(PathBuf, PathBuf)> {
    let dir = directory(git)?;
    let dir = dir.canonicalize().unwrap_or(dir);
    let earlier = [dir.as_os_str(), EARLIER.as_ref()].into_iter().collect::<std::ffi::OsString>();
    Ok((dir, earlier.into()))
}

/// What is in a directory besides the hooks that we write.
fn neighbours(dir: &Path) -> Vec<std::ffi::OsString> {
    let names = fs::read_dir(dir).into_iter().flatten().flatten().map(|entry| entry.file_name());
    names.filter(|name| !NAMES.iter().any(|hook| name == hook)).collect()
}

/// Installs every hook, and returns the names of the existing ones that were kept.
pub(crate) fn install(git: &Git, program: &Path) -> Result<Vec<&'static str>> {
    let (dir, earlier) = directories(git)?;
    let theirs: Vec<&str> =
        NAMES.into_iter().filter(|name| exists(&dir.join(name)) && !is_ours(&dir.join(name))).collect();
    // A tool that manages hooks may have written the same one again.
    let differs = |name: &&&str| {
        exists(&earlier.join(name)) && fs::read(earlier.join(name)).ok() != fs::read(dir.join(name)).ok()
    };
    if let Some(name) = theirs.iter().find(differs) {
        return Err(Error::failed(
            format!("there are two earlier {name} hooks, in {} and in {}", dir.display(), earlier.display()),
            "Delete or combine them so that one is left, then run `db hooks install` again.",
        ));
    }
    if !theirs.is_empty() || earlier.exists() {
        durable::create_dirs(&earlier)?;
        for name in neighbours(&dir).into_iter().filter(|name| !exists(&earlier.join(name))) {
            let (link, target) =
                (earlier.join(&name), Path::new("..").join(dir.file_name().unwrap_or_default()).join(&name));
            // Git does not follow a link to this one.
            if name == ".gitignore" { fs::copy(dir.join(&name), &link).map(drop) } else { symlink(target, &link) }
                .on("create", &link)?;
        }
    }
    for name in NAMES {
        let path = dir.join(name);
        if theirs.contains(&name) {
            fs::rename(&path, earlier.join(name)).on("move", &path)?;
        }
        durable::write(&path, script(name, program).as_bytes(), &dir)?;
        fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).on("make executable", &path)?;
    }
    Ok(NAMES.into_iter().filter(|name| exists(&earlier.join(name))).collect())
}

/// Removes our hooks and puts the earlier ones back. Returns the names removed.
pub(crate) fn uninstall(git: &Git) -> Result<Vec<&'static str>> {
    let (dir, earlier) = directories(git)?;
    let ours: Vec<&str> = NAMES.into_iter().filter(|name| is_ours(&dir.join(name))).collect();
    for name in &ours {
        let (path, kept) = (dir.join(name), earlier.join(name));
        if exists(&kept) { fs::rename(&kept, &path).on("put back", &path) } else { durable::remove(&path) }?;
    }
    let made_by_us =
        neighbours(&earlier).into_iter().filter(|name| name == ".gitignore" || earlier.join(name).is_symlink());
    made_by_us.into_iter().try_for_each(|name| durable::remove(&earlier.join(name)))?;
    // It stays if anything is left in it.
    let _ = fs::remove_dir(earlier);
    Ok(ours)
}
