//! `db merge`: resolving the manifests that git left conflicted.

use std::collections::HashSet;

use super::git_merge::{Purpose, Report, Side, Texts, merge_texts};
use crate::error::{Error, Result};
use crate::git;
use crate::manifest;
use crate::merge::Policy;
use crate::util::text;
use crate::workspace::Database;

/// Resolves the database's manifest if git left it conflicted, and stages it.
pub(crate) fn resolve(db: &Database, winner: Option<Side>, policy: &Policy) -> Result<Option<Report>> {
    let git = db.workspace.history()?;
    let path = git.map(|git| git::literal(&git.relative(&db.manifest_path)));
    let mut stages: [Option<String>; 4] = Default::default();
    if let Some((git, path)) = git.zip(path.clone()) {
        for (stage, _, object) in git.staged(&[path])?.into_iter().filter(|(stage, ..)| (1..=3).contains(stage)) {
            stages[usize::from(stage)] =
                git.objects()?.read(&object)?.map(|bytes| text::decode(&bytes).unwrap_or_default());
        }
    }
    let texts = match stages {
        [_, base, Some(ours), Some(theirs)] => Texts { base: base.unwrap_or_default(), ours, theirs },
        [_, None, None, None] => match text::read(&db.manifest_path)?.as_deref().and_then(Texts::from_markers) {
            Some(texts) => texts,
            None => return Ok(None),
        },
        _ => {
            let name = db.manifest_name();
            return Err(Error::stopped(
                format!("one side deleted {name}, and the other pushed to it"),
                format!("Keep it with `git add {name}`, or drop it with `git rm {name}`."),
            ));
        }
    };
    let (manifest, report) = merge_texts(db, &texts, Purpose::WorkTree, winner, policy)?;
    db.write_manifest(&manifest)?;
    // Git allows one writer of the index at a time.
    static INDEX: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _turn = crate::util::parallel::lock(&INDEX);
    git.zip(path).map(|(git, path)| git.run(&["add", "--force", "--", &path])).transpose()?;
    Ok(Some(report))
}

/// The databases whose manifests git has left unmerged, or that have conflict markers.
pub(crate) fn conflicted<'w>(
    workspace: &'w crate::workspace::Workspace,
    among: Vec<Database<'w>>,
) -> Result<Vec<Database<'w>>> {
    let staged = workspace
        .git()
        .map(|git| git.staged(&[git::literal(&git.relative(&workspace.dir))]))
        .transpose()?
        .unwrap_or_default();
    let unmerged: HashSet<_> = staged
        .into_iter()
        .filter(|(stage, ..)| *stage > 0)
        .filter_map(|(_, path, _)| Some(workspace.git()?.top.join(path)))
        .collect();
    let has_markers = |db: &Database| {
        text::read(&db.manifest_path).ok().flatten().is_some_and(|text| manifest::has_conflict_markers(&text))
    };
    Ok(among.into_iter().filter(|db| unmerged.contains(&db.manifest_path) || has_markers(db)).collect())
}
