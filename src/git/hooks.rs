//! Installing and removing git hooks without disturbing the ones already there.
//!
//! An existing hook may be in any language, and may act on its own file name. So it is moved,
//! under the same name, to a directory beside the hooks, and ours runs it first.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::{Git, shell_program};
use crate::error::{Error, OnFile, Result};
use crate::util::durable;

pub(crate) const NAMES: [&str; 6] =
    ["post-checkout", "post-commit", "post-merge", "post-rewrite", "pre-commit", "pre-push"];
const SIGNATURE: &str = "# Written by `db hooks install`.";
const EARLIER: &str = "before-db";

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
         earlier=\"$(dirname \"$0\")/{EARLIER}/{name}\"\n\
         if [ -x \"$earlier\" ]; then\n  \
           case $(head -n 1 \"$earlier\" | tr -d '\\0') in\n    \
             '#!/bin/sh' | '#!/usr/bin/env sh') shell=sh ;;\n    \
             '#!/bin/bash' | '#!/usr/bin/env bash') shell=bash ;;\n    \
             *) shell= ;;\n  \
           esac\n  \
           # A shell script is given its old path as $0, by which it may find its neighbours.\n  \
           if [ -n \"$shell\" ]; then\n    \
             {feed}DB_EARLIER_HOOK=$earlier $shell -c '. \"$DB_EARLIER_HOOK\"' \"$0\" \"$@\" || status=$?\n  \
           else\n    \
             {feed}\"$earlier\" \"$@\" || status=$?\n  \
           fi\n\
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

/// Moves a hook one directory up or down. A relative link is made to lead where it did.
fn relocate(from: &Path, to: &Path) -> Result<()> {
    durable::create_dirs(durable::parent(to))?;
    let Some(target) = fs::read_link(from).ok().filter(|target| target.is_relative()) else {
        return fs::rename(from, to).on("move", from);
    };
    let target = match target.strip_prefix("..") {
        Ok(shorter) if to.components().count() < from.components().count() => shorter.to_owned(),
        _ => Path::new("..").join(target),
    };
    durable::remove(to)?;
    std::os::unix::fs::symlink(target, to).on("move", from)?;
    durable::remove(from)
}

/// Installs every hook, and returns the names of the existing ones that were kept.
pub(crate) fn install(git: &Git, program: &Path) -> Result<Vec<&'static str>> {
    let dir = directory(git)?;
    let exists = |path: &Path| path.symlink_metadata().is_ok();
    let theirs: Vec<&str> =
        NAMES.into_iter().filter(|name| exists(&dir.join(name)) && !is_ours(&dir.join(name))).collect();
    if let Some(name) = theirs.iter().find(|name| exists(&dir.join(EARLIER).join(name))) {
        return Err(Error::failed(
            format!("there are two earlier {name} hooks, in {} and in {EARLIER} under it", dir.display()),
            "Delete or combine them so that one is left, then run `db hooks install` again.",
        ));
    }
    for name in NAMES {
        let path = dir.join(name);
        if theirs.contains(&name) {
            relocate(&path, &dir.join(EARLIER).join(name))?;
        }
        durable::write(&path, script(name, program).as_bytes(), &dir)?;
        fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).on("make executable", &path)?;
    }
    Ok(NAMES.into_iter().filter(|name| exists(&dir.join(EARLIER).join(name))).collect())
}

/// Removes our hooks and puts the earlier ones back. Returns the names removed.
pub(crate) fn uninstall(git: &Git) -> Result<Vec<&'static str>> {
    let dir = directory(git)?;
    let ours: Vec<&str> = NAMES.into_iter().filter(|name| is_ours(&dir.join(name))).collect();
    for name in &ours {
        let (path, earlier) = (dir.join(name), dir.join(EARLIER).join(name));
        if earlier.symlink_metadata().is_ok() { relocate(&earlier, &path) } else { durable::remove(&path) }?;
    }
    // It stays if anything is left in it.
    let _ = fs::remove_dir(dir.join(EARLIER));
    Ok(ours)
}
