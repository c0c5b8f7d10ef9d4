//! The merge driver. Whatever goes wrong, it leaves conflict markers: git would otherwise leave
//! one side's manifest, looking resolved.

use std::fs;
use std::path::{Path, PathBuf};

use super::merge::Report;
use crate::cli::{App, each};
use crate::error::{Error, OnFile, Result};
use crate::sync::git_merge::{Texts, driver};
use crate::util::text;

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

pub(in crate::cli) fn run(args: &Args, app: &mut App) -> Result<u8> {
    let read = |path: &Path| {
        let bytes = fs::read(app.context.cwd.join(path)).on("read", path)?;
        Ok::<_, Error>(text::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into_owned()))
    };
    let mut texts = Texts { base: read(&args.base)?, ours: read(&args.ours)?, theirs: read(&args.theirs)? };
    let result = app.context.cwd.join(&args.ours);
    let write = |text: String| fs::write(&result, text).on("write", &result);
    if args.bases {
        return write(texts.as_virtual_base()).map(|()| 0);
    }
    write(texts.with_markers())?;
    let merged = match driver::merge(&app.context, &args.path, &mut texts) {
        Ok(merged) => merged,
        Err(error) => {
            // The base may have been found since the markers were written.
            write(texts.with_markers())?;
            if error.exit_code() == 3 {
                return Err(error);
            }
            return Err(Error::failed(error.to_string(), format!("{} Then run `db merge`.", error.hint())));
        }
    };
    write(merged.manifest)?;
    let Some(report) = merged.report else { return Ok(0) };
    let next = app.context.sync_dir().is_none().then_some("When git has finished, run `db pull`.");
    Ok(each::single(&mut app.ui, &Report { merge: Some(report), next }))
}
