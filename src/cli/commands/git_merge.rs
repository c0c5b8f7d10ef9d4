//! The merge driver. Whatever goes wrong, it leaves conflict markers: git would otherwise leave
//! one side's manifest, looking resolved.

use std::fs;
use std::path::{Path, PathBuf};

use super::merge::Report;
use crate::cli::{App, each};
use crate::error::{Error, OnFile, Result};
use crate::git::Git;
use crate::sync::git_merge::incoming::{self, Situation};
use crate::sync::git_merge::{self, Purpose, Texts, lost_base};
use crate::util::text;
use crate::workspace::{Context, DIR, Database, Incoming, Workspace};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Args {
    /// The merge is of two merge bases, and its result will be the base of the real one.
    #[arg(long)]
    bases: bool,
    base: PathBuf,
    /// Also where the result goes.
    ours: PathBuf,
    theirs: PathBuf,
    /// The manifest's path from the top of the work tree.
    path: PathBuf,
}

/// Opens the workspace of a manifest that git names.
pub(super) fn with_database<T>(
    context: &Context,
    manifest: &Path,
    incoming: &Incoming,
    work: impl FnOnce(&Database) -> Result<T>,
) -> Result<T> {
    let path = context.cwd.join(manifest);
    let stray = || {
        Error::failed(
            format!("{} is not a workspace's manifest", manifest.display()),
            "Check the `db` lines of .gitattributes.",
        )
    };
    let root = path.ancestors().find(|dir| dir.ends_with(DIR)).and_then(Path::parent).ok_or_else(stray)?;
    let workspace = Workspace::open_with(root, context, incoming)?;
    work(&workspace.database_of(&path).ok_or_else(stray)?)
}

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let read = |path: &Path| {
        let bytes = fs::read(app.context.cwd.join(path)).on("read", path)?;
        Ok::<_, Error>(text::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into_owned()))
    };
    let (mut texts, result) = (
        Texts { base: read(&args.base)?, ours: read(&args.ours)?, theirs: read(&args.theirs)? },
        app.context.cwd.join(&args.ours),
    );
    if args.bases {
        return fs::write(&result, texts.as_virtual_base()).on("write", &result).map(|()| 0);
    }
    fs::write(&result, texts.with_markers()).on("write", &result)?;
    let mut merge = || {
        if let (true, Some(git)) = (texts.base.is_empty(), Git::find(&app.context.cwd)?) {
            texts.base =
                lost_base::find(&git, &app.context, lost_base::Caller::Driver, &args.path.to_string_lossy(), &texts)?;
            fs::write(&result, texts.with_markers()).on("write", &result)?;
        }
        let Situation { manifest, purpose, incoming } = incoming::of_driver(&app.context, &args.path, &texts)?;
        let merge = |db: &Database| {
            git_merge::merge_texts(db, &texts, purpose, None, &super::merge_policy(db.workspace, None, false))
        };
        Ok((with_database(&app.context, &manifest, &incoming, merge)?, purpose))
    };
    let ((manifest, report), purpose) = merge().map_err(|error: Error| match error.exit_code() {
        3 => error,
        _ => Error::failed(error.to_string(), format!("{} Then run `db merge`.", error.hint())),
    })?;
    fs::write(&result, manifest.to_text()).on("write", &result)?;
    if purpose == Purpose::Elsewhere {
        return Ok(0);
    }
    Ok(each::single(&mut app.ui, &Report { merge: Some(report), next: "When git has finished, run `db pull`." }))
}
