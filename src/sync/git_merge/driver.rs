//! The merge driver's work, from git's three texts to the merged one.

use std::path::Path;

use super::under_sync::Channel;
use super::{Purpose, Report, Texts, incoming, lost_base, merge_texts};
use crate::clone::Verdict;
use crate::error::{Cause, Error, Result};
use crate::git::Git;
use crate::sync::merge_policy;
use crate::workspace::{Context, Workspace};

pub(crate) struct Merged {
    pub manifest: String,
    /// `None` where there is nothing to tell the user.
    pub report: Option<Report>,
}

/// `path` is the manifest's, from the top of the work tree. Where git has lost the base, `texts` gets it.
pub(crate) fn merge(context: &Context, path: &Path, texts: &mut Texts) -> Result<Merged> {
    let Some(channel) = Channel::of(context) else {
        find_base(context, path, texts)?;
        return merge_rows(context, path, texts, None);
    };
    let key = Channel::key(texts);
    // An earlier call of this sync has the answer, or a person has given it.
    match channel.read(&key)?.map(|earlier| earlier.verdict) {
        Some(Verdict::Merged { manifest, .. }) => return Ok(Merged { manifest, report: None }),
        Some(Verdict::Stopped { message, hint, needs_only_the_texts: true }) => {
            return Err(Error::stopped(message, hint));
        }
        _ => {}
    }
    channel.write(&key, path, texts, Verdict::Unfinished)?;
    let (mut context, apart) = (context.clone(), channel.apart()?);
    if let Some(apart) = &apart {
        context.cwd.clone_from(&apart.top);
        context.is_rebasing_apart = apart.is_rebase;
    }
    let found = find_base(&context, path, texts);
    let has_its_base = found.is_ok();
    let outcome = found.and_then(|()| merge_rows(&context, path, texts, apart.as_ref().map(|apart| &*apart.tip)));
    let verdict = match &outcome {
        Ok(merged) => Verdict::Merged { manifest: merged.manifest.clone(), is_settled: false },
        Err(error) if error.exit_code() == 3 => Verdict::Stopped {
            message: error.to_string(),
            hint: error.hint().to_owned(),
            needs_only_the_texts: has_its_base && !matches!(error.cause(), Cause::DifferentDatabases(_)),
        },
        Err(error) => Verdict::Failed { message: error.to_string(), hint: error.hint().to_owned() },
    };
    channel.write(&key, path, texts, verdict)?;
    outcome
}

fn find_base(context: &Context, path: &Path, texts: &mut Texts) -> Result<()> {
    if texts.base.is_empty()
        && let Some(git) = Git::find(&context.cwd)?
    {
        texts.base = lost_base::find(&git, context, lost_base::Caller::Driver, &path.to_string_lossy(), texts)?;
    }
    Ok(())
}

/// `tip_apart` is the commit that `db sync` is taking in, if git is merging apart from the work tree.
fn merge_rows(context: &Context, path: &Path, texts: &Texts, tip_apart: Option<&str>) -> Result<Merged> {
    let situation = match tip_apart {
        Some(tip) => incoming::of_sync(context, path, texts, tip)?,
        None => incoming::of_driver(context, path, texts)?,
    };
    let workspace = Workspace::of_manifest(&situation.manifest, context, &situation.incoming)?;
    let db = workspace.database_at(&situation.manifest)?;
    let (manifest, report) = merge_texts(&db, texts, situation.purpose, None, &merge_policy(&workspace, None, false))?;
    Ok(Merged { manifest: manifest.to_text(), report: (situation.purpose == Purpose::WorkTree).then_some(report) })
}
