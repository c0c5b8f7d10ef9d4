//! `db merge`: resolving the manifests that git left conflicted.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Mutex;

use super::git_merge::{Purpose, Report, Side, Texts, lost_base, merge_texts};
use crate::error::{Cause, Error, Result};
use crate::git::{self, Git};
use crate::history::moves;
use crate::manifest::{self, Manifest};
use crate::merge::Policy;
use crate::util::parallel::lock;
use crate::util::{durable, text};
use crate::workspace::tracked::{dir_of, manifest_pathspecs};
use crate::workspace::{Database, Workspace};

/// The objects that the index has for one unmerged path.
#[derive(Default)]
struct Stages {
    base: Option<String>,
    ours: Option<String>,
    theirs: Option<String>,
}

/// The unmerged paths that match.
fn unmerged(git: &Git, pathspecs: &[String]) -> Result<BTreeMap<String, Stages>> {
    let mut paths: BTreeMap<String, Stages> = BTreeMap::new();
    for entry in git.staged(pathspecs)?.into_iter().filter(|entry| entry.stage > 0) {
        let stages = paths.entry(entry.path).or_default();
        match entry.stage {
            1 => stages.base = Some(entry.object),
            2 => stages.ours = Some(entry.object),
            _ => stages.theirs = Some(entry.object),
        }
    }
    Ok(paths)
}

fn text_of(git: &Git, object: Option<&String>) -> Result<String> {
    let bytes = object.map(|object| git.objects()?.read(object)).transpose()?.flatten();
    // Text that cannot be decoded must not pass for a side or base that has no manifest.
    let bytes = bytes.unwrap_or_default();
    Ok(text::decode(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes).into_owned()))
}

/// Git allows one writer of the index at a time.
fn stage(git: &Git, path: &str) -> Result<()> {
    static INDEX: Mutex<()> = Mutex::new(());
    let _turn = lock(&INDEX);
    git.stage(path)
}

/// Finds the manifests that one side moved and the other pushed to, where they had grown too unlike
/// for git to see the move. Each becomes an ordinary conflict at its new path, which is returned.
pub(crate) fn pair_moved(git: &Git) -> Result<Vec<PathBuf>> {
    let (mut objects, mut paired) = (git.objects()?, Vec::new());
    let has_a_workspace = |path: &str| dir_of(path).is_some_and(|dir| git.top.join(dir).join(".gitignore").exists());
    for (old_path, stages) in unmerged(git, &manifest_pathspecs())? {
        let (pushed_to, other_stage) = match (&stages.ours, &stages.theirs) {
            (Some(ours), None) => (ours, 3),
            (None, Some(theirs)) => (theirs, 2),
            _ => continue,
        };
        let Some(manifest) = moves::read(&mut objects, pushed_to)?.filter(|_| stages.base.is_some()) else { continue };
        let mut heirs = Vec::new();
        for entry in git.staged(&manifest_pathspecs())? {
            // Where merge bases disagree about the path, git reports both paths as deleted by one side.
            let may_be = entry.stage == 0 || entry.stage == other_stage && !has_a_workspace(&old_path);
            if may_be
                && moves::read(&mut objects, &entry.object)?.is_some_and(|heir| heir.is_of_same_database(&manifest))
            {
                heirs.push(entry);
            }
        }
        let [heir] = &heirs[..] else { continue };
        let [ours, theirs] = [&stages.ours, &stages.theirs].map(|side| side.as_ref().unwrap_or(&heir.object));
        let merge_head = git.commit_named("MERGE_HEAD")?;
        // What git made of several merge bases may lack one of them, so the base is better found anew.
        let base = stages.base.as_ref().filter(|_| heir.stage == 0 && merge_head.is_none());
        git.set_unmerged(&heir.path, [base, Some(ours), Some(theirs)])?;
        let texts =
            Texts { base: text_of(git, base)?, ours: text_of(git, Some(ours))?, theirs: text_of(git, Some(theirs))? };
        let path = git.top.join(&heir.path);
        durable::write(&path, texts.with_markers().as_bytes(), durable::parent(&path))?;
        git.run(&["rm", "--quiet", "--force", "--", &git::literal(&old_path)])?;
        paired.push(path);
    }
    if let Some(path) = unmerged(git, &manifest_pathspecs())?.into_keys().find(|path| !has_a_workspace(path)) {
        return Err(deleted_on_one_side(&path));
    }
    Ok(paired)
}

/// The databases whose manifests git has left unmerged, or that have conflict markers. Those among
/// `selected` count, and with `all` any that the workspace no longer tracks.
pub(crate) fn conflicted<'w>(
    workspace: &'w Workspace,
    mut selected: Vec<Database<'w>>,
    all: bool,
) -> Result<Vec<Database<'w>>> {
    for db in workspace.unmerged_databases().into_iter().filter(|_| all) {
        if selected.iter().all(|other| other.name != db.name) {
            selected.push(db);
        }
    }
    let mut conflicted = Vec::new();
    for db in selected {
        if db.is_unmerged() || text::read(&db.manifest_path)?.is_some_and(|text| manifest::has_conflict_markers(&text))
        {
            conflicted.push(db);
        }
    }
    Ok(conflicted)
}

/// Resolves the database's manifest if git left it conflicted, and stages it.
pub(crate) fn resolve(db: &Database, winner: Option<Side>, policy: &Policy) -> Result<Option<Report>> {
    let git = db.workspace.history()?;
    let path = git.map(|git| git.relative(&db.manifest_path)).unwrap_or_default();
    let stages =
        git.map(|git| unmerged(git, &[git::literal(&path)])).transpose()?.and_then(|mut paths| paths.remove(&path));
    let in_markers = || Ok::<_, Error>(text::read(&db.manifest_path)?.as_deref().and_then(Texts::from_markers));
    let (manifest, report) = match git.zip(stages) {
        None => {
            let Some(texts) = in_markers()? else { return Ok(None) };
            merge_texts(db, &texts, Purpose::WorkTree, winner, policy)?
        }
        Some((git, stages @ Stages { ours: Some(_), theirs: Some(_), .. })) => {
            let [base, ours, theirs] =
                [&stages.base, &stages.ours, &stages.theirs].map(|object| text_of(git, object.as_ref()));
            let mut texts = Texts { base: base?, ours: ours?, theirs: theirs? };
            if texts.base.is_empty() {
                texts.base = lost_base::find(git, &db.workspace.context, lost_base::Caller::Command, &path, &texts)?;
            }
            match merge_texts(db, &texts, Purpose::WorkTree, winner, policy) {
                Err(error) if matches!(error.cause(), Cause::DifferentDatabases(_)) => {
                    keep_apart(db, git, &texts, &stages, winner)?
                }
                outcome => outcome?,
            }
        }
        Some((git, Stages { ours: None, theirs: None, .. })) => {
            git.run(&["rm", "--quiet", "--force", "--", &git::literal(&path)])?;
            return Ok(None);
        }
        Some((_, stages)) => {
            // Each side replaced one database by another, and git saw two renames of one file.
            let side = if stages.ours.is_some() { Side::Ours } else { Side::Theirs };
            let Some(texts) = in_markers()?.filter(|_| stages.base.is_none()) else {
                return Err(deleted_on_one_side(&db.manifest_name()));
            };
            (Manifest::parse(texts.side(side), &db.manifest_name())?, Report::keeping(side))
        }
    };
    db.write_manifest(&manifest)?;
    if let Some(git) = git {
        stage(git, &path)?;
    }
    Ok(Some(report))
}

fn deleted_on_one_side(name: &str) -> Error {
    let word = text::shell_word(name);
    Error::stopped(
        format!("one side deleted or moved {name}, and the other pushed to it"),
        format!("Keep it with `git add {word}`, or drop it with `git rm {word}`."),
    )
}

/// Where git took a new database for an old one renamed: the new one keeps this path, and the old
/// one's manifest goes back to its own.
fn keep_apart(
    db: &Database,
    git: &Git,
    texts: &Texts,
    stages: &Stages,
    winner: Option<Side>,
) -> Result<(Manifest, Report)> {
    let (name, path) = (db.manifest_name(), git.relative(&db.manifest_path));
    let revisions = [["--all", "--max-count=2000"].map(str::to_owned).to_vec(), git.commits_in_flight()?].concat();
    let versions = git.versions(&revisions, &manifest_pathspecs())?;
    let other_path = |object: &Option<String>| {
        let mut homes = versions.iter().filter(|version| Some(&version.object) == object.as_ref());
        homes
            .clone()
            .all(|version| version.path != path)
            .then(|| homes.next())
            .flatten()
            .map(|version| version.path.clone())
    };
    let (kept, home) = match (other_path(&stages.ours), other_path(&stages.theirs), winner) {
        (Some(home), None, _) => (Side::Theirs, Some(home)),
        (None, Some(home), _) => (Side::Ours, Some(home)),
        (.., Some(winner)) => (winner, None),
        _ => {
            return Err(Error::stopped(
                format!(
                    "one side has put another database in the place of {name}, and the other pushed to the old one"
                ),
                "Choose which stays with `db merge --ours` or `--theirs`. `db restore REV --output FILE` gives the other's rows, from its side's commit.",
            ));
        }
    };
    let mut report = Report::keeping(kept);
    if let Some(home) = home {
        let file = db.workspace.contain(&git.top.join(&home))?;
        durable::write(&file, texts.side(kept.other()).as_bytes(), &db.workspace.dir)?;
        stage(git, &home)?;
        report.kept_apart = Some(db.workspace.display(&file));
    }
    Ok((Manifest::parse(texts.side(kept), &name)?, report))
}
