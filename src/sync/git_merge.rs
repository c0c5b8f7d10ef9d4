//! Merging two manifests for git: the driver, and `db merge`. Neither touches the live database.

use std::collections::{BTreeMap, HashSet};

use serde::Serialize;

use super::publish::{self, Plan, Published, Reason};
use crate::chain::Hash;
use crate::error::{Cause, Error, Result};
use crate::git::{self, Git};
use crate::history::graph::{Graph, Line};
use crate::history::lineage::{self, Past};
use crate::local::conflicts;
use crate::local::journal::{Journal, Made};
use crate::manifest::{self, Manifest};
use crate::merge::{Lineage, Policy, Prefer, Sides, renumber_hint, spell};
use crate::migrate::align;
use crate::states::States;
use crate::util::text;
use crate::workspace::Database;

/// The sides as git names them. In a rebase, "ours" is the branch being rebased onto.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Side {
    Ours,
    Theirs,
}

/// The three texts of a conflicted manifest. The base is empty if there is none.
pub(crate) struct Texts {
    pub base: String,
    pub ours: String,
    pub theirs: String,
}

impl Texts {
    /// All three in full between conflict markers, so that nothing takes the file for a manifest.
    pub fn with_markers(&self) -> String {
        let base = Self::from_markers(&self.base).map_or_else(|| self.base.clone(), |inner| inner.base);
        let whole = |text: &str| if text.is_empty() { String::new() } else { format!("{}\n", text.trim_end()) };
        format!(
            "<<<<<<< ours\n{}||||||| base\n{}=======\n{}>>>>>>> theirs\n",
            whole(&self.ours),
            whole(&base),
            whole(&self.theirs)
        )
    }

    /// The sides of a file with conflict markers.
    fn from_markers(text: &str) -> Option<Self> {
        let (mut sides, mut inside) = ([const { String::new() }; 3], None);
        for line in text.lines() {
            match ["<<<<<<<", "|||||||", "=======", ">>>>>>>"].iter().position(|marker| line.starts_with(marker)) {
                Some(marker) => inside = Some(marker).filter(|marker| *marker < 3),
                None => (0..3)
                    .filter(|side| inside.is_none_or(|inside| inside == *side))
                    .for_each(|side| sides[side].extend([line, "\n"])),
            }
        }
        let [ours, base, theirs] = sides;
        manifest::has_conflict_markers(text).then(|| Self {
            base: if text.contains("\n|||||||") { base } else { String::new() },
            ours,
            theirs,
        })
    }
}

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    /// The side whose ids and chain were kept, which `db conflicts` calls remote.
    pub kept: Side,
    /// `None` if that side already had everything.
    pub pushed: Option<Published>,
    pub conflicts: BTreeMap<String, u64>,
    pub renumbered: BTreeMap<String, String>,
}

/// Merges the sides and publishes the result like a push. `winner` settles conflicts.
pub(crate) fn merge_texts(
    db: &Database,
    texts: &Texts,
    winner: Option<Side>,
    policy: &Policy,
) -> Result<(Manifest, Report)> {
    let name = |side: &str| format!("{side} {}", db.manifest_name());
    let (ours, theirs) = (Manifest::parse(&texts.ours, &name("our"))?, Manifest::parse(&texts.theirs, &name("their"))?);
    // With two merge bases git merges those first, and passes on whatever that left.
    let base_text = Texts::from_markers(&texts.base).map_or_else(|| texts.base.clone(), |inner| inner.base);
    let base_manifest = match Manifest::parse(&base_text, &name("the common ancestor's")) {
        Err(_) if base_text.trim().is_empty() || base_text != texts.base => None,
        parsed => Some(parsed?),
    };
    let graph = Graph::new(db, &[&ours, &theirs].into_iter().chain(&base_manifest).collect::<Vec<_>>());
    let base = match &base_manifest {
        Some(manifest) => Some(manifest.chain()),
        None => graph.lines([&ours.chain(), &theirs.chain()]).map(|[ours, theirs]| ours.meets(&theirs))?,
    };

    let mut report = Report { kept: Side::Ours, pushed: None, conflicts: BTreeMap::new(), renumbered: BTreeMap::new() };
    if ours.chain() == theirs.chain() || base == Some(theirs.chain()) {
        return Ok((ours, report));
    }
    if base == Some(ours.chain()) {
        return Ok((theirs, Report { kept: Side::Theirs, ..report }));
    }
    let [base_line, our_line, their_line] = match &base {
        Some(base) => graph.lines([base, &ours.chain(), &theirs.chain()])?,
        None => graph.lines([&ours.chain(), &theirs.chain()]).map(|[ours, theirs]| [Line::default(), ours, theirs])?,
    };
    report.kept = published_side(db, &base_line, &our_line, &their_line)?;
    let ((remote_manifest, remote_line), (local_manifest, local_line)) = match report.kept {
        Side::Ours => ((&ours, our_line), (&theirs, their_line)),
        Side::Theirs => ((&theirs, their_line), (&ours, our_line)),
    };

    let states = States::new(db);
    let (remote_chain, local_chain) = (remote_manifest.chain(), local_manifest.chain());
    let base_state = base.as_ref().map(|chain| states.get(chain, None)).transpose()?;
    let (local, remote) = (states.get(&local_chain, None)?, states.get(&remote_chain, None)?);
    let (base_state, lineage) = match base_state {
        Some(state) => (
            state,
            Past { db, graph: &graph, states: &states }.lineage(
                &base_line,
                Some(&local_line),
                &remote_line,
                &remote,
            )?,
        ),
        None => (local.emptied()?, Lineage::default()),
    };
    let prefer =
        winner.map_or(Prefer::Abort, |winner| if winner == report.kept { Prefer::Remote } else { Prefer::Local });
    let policy = Policy { prefer: Some(prefer), ..policy.clone() };
    let sides = Sides { base: &base_state, local: &local, remote: &remote };
    let merged;
    (merged, report.conflicts) =
        conflicts::recording(db, "merge", &policy, |conflicts| align::merge(db, &sides, lineage, &policy, conflicts))
            .map_err(|error| explain_stop(error, report.kept))?;
    report.renumbered = spell(&merged.ids);

    let Some(mut plan) = Plan::new(db, remote_manifest, &remote, &merged.state, false)? else {
        return Ok((remote_manifest.clone(), report));
    };
    let records = lineage::records(&base_line, &local_line, &remote_line, &merged.ids)?;
    let messages: Vec<String> =
        local_line.pushes_beyond(&base_line).into_iter().rev().filter_map(|entry| entry.message).collect();
    let message = Some(if messages.is_empty() {
        "Merge".to_owned()
    } else {
        format!("Merge: {}", text::some_of(&messages, 3).replace("Merge: ", ""))
    });
    loop {
        let (manifest, published) =
            plan.write(db, Some(remote_manifest), &merged.state, message.clone(), records.clone())?;
        match publish::send(db, &manifest, true)?.lost.first() {
            Some(blob) if *blob != published.blob => {
                plan = Plan::snapshot(Reason::BlobLost { blob: blob.to_string() }, &merged.state)?
            }
            Some(blob) => {
                return Err(Error::failed(
                    format!("{blob} was deleted from the cache while in use"),
                    "Run `db merge`.",
                ));
            }
            None => {
                let (parent, workspace) = (
                    manifest.changesets.is_empty().then_some(remote_chain),
                    manifest.workspace.clone().unwrap_or_default(),
                );
                Journal::record(
                    db,
                    Made {
                        digest: manifest.chain().digest(),
                        parent,
                        took: Some(local_chain.digest()),
                        from: None,
                        manifest: Some(manifest.clone()),
                        workspace,
                    },
                )?;
                report.pushed = Some(published);
                return Ok((manifest, report));
            }
        }
    }
}

fn explain_stop(error: Error, kept: Side) -> Error {
    if error.exit_code() != 3 {
        return error;
    }
    let (local, remote) = if kept == Side::Ours { ("--theirs", "--ours") } else { ("--ours", "--theirs") };
    let hint = match error.cause() {
        Cause::Conflicts(_) => format!(
            "{} Then `db merge {local}` keeps the local values, and `db merge {remote}` the remote ones.",
            error.hint()
        ),
        Cause::IdClash { table, .. } => renumber_hint("run `db merge --renumber`", table),
        _ => "Abort in git, change one side so that the two agree, `db push` and commit that, then merge again."
            .to_owned(),
    };
    Error::stopped(error.to_string(), hint)
}

/// The side that more people may already rely on: by the default branch, then any remote branch,
/// then the local default branch. Failing all those, ours.
fn published_side(db: &Database, base: &Line, ours: &Line, theirs: &Line) -> Result<Side> {
    let Some(git) = db.workspace.git() else { return Ok(Side::Ours) };
    let (ours, theirs): (Vec<Hash>, Vec<Hash>) = (ours.own(base, theirs).collect(), theirs.own(base, ours).collect());
    let tiers = [
        &["refs/remotes/*/HEAD", "refs/remotes/*/main", "refs/remotes/*/master"][..],
        &["refs/remotes"],
        &["refs/heads/main", "refs/heads/master"],
    ];
    // In a rebase the local branch is what is being rewritten.
    for refs in &tiers[..tiers.len() - usize::from(git.is_rebasing())] {
        let states = states_in(git, db, refs)?;
        match [&ours, &theirs].map(|side| side.iter().any(|digest| states.contains(digest))) {
            [true, false] => return Ok(Side::Ours),
            [false, true] => return Ok(Side::Theirs),
            _ => {}
        }
    }
    Ok(Side::Ours)
}

/// The states that the recent history of some refs has.
fn states_in(git: &Git, db: &Database, refs: &[&str]) -> Result<HashSet<Hash>> {
    let mut revisions = git
        .lines(&[&["for-each-ref", "--format=%(objectname)", "--sort=-committerdate", "--count=500"], refs].concat());
    let mut states = HashSet::new();
    if !revisions.is_empty() {
        revisions.push("--max-count=500".to_owned());
        let mut objects = git.objects()?;
        for version in git.versions(&revisions, &[git::literal(&git.relative(&db.manifest_path))])? {
            let manifest =
                objects.read(&version.object)?.and_then(|bytes| Manifest::from_bytes(&bytes, &version.path).ok());
            states.extend(manifest.iter().flat_map(|manifest| manifest.chain().digests()));
        }
    }
    Ok(states)
}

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
    let (manifest, report) = merge_texts(db, &texts, winner, policy)?;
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
