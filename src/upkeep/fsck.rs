//! `db fsck`, and the same check of outgoing commits before `git push`.

use std::collections::{BTreeSet, HashMap};

use serde::Serialize;

use super::needs::{NO_MAIN_WORK_TREE, Needs};
use crate::chain::Blob;
use crate::error::{Cause, Error, Result};
use crate::manifest::Manifest;
use crate::store::{Elsewhere, Permit, Sent};
use crate::util::text;
use crate::workspace::Workspace;
use crate::workspace::tracked::manifest_pathspecs;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Fault {
    Missing,
    Damaged,
    /// The remote answers 403, as it does to this user for a missing blob too.
    Denied,
}

#[derive(Debug, Serialize)]
pub(crate) struct Problem {
    #[serde(flatten)]
    pub blob: Blob,
    pub fault: Fault,
    pub repaired: bool,
    /// Whether this clone has a good copy.
    pub repairable: bool,
    /// The commits whose manifests need it, newest first.
    pub commits: Vec<Affected>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Affected {
    pub id: String,
    pub subject: String,
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct Report {
    pub checked: usize,
    pub bytes: u64,
    pub problems: Vec<Problem>,
    /// How many blobs of old commits `gc --keep-since` deleted, which is no fault.
    pub given_up: usize,
    pub unmarked: usize,
    /// Manifests whose blobs could not be checked.
    pub unreadable: Vec<String>,
    /// Whether a shallow clone hid older commits.
    pub shallow: bool,
}

pub(crate) fn fsck(workspace: &Workspace, deep: bool, repair: bool) -> Result<Report> {
    let (needs, store, remote) = (Needs::read(workspace)?, &workspace.store, workspace.store.remote()?);
    let mut report =
        Report { shallow: workspace.git().map_or(Ok(false), |git| git.is_shallow())?, ..Report::default() };
    report.unreadable =
        needs.all().filter(|need| need.own).filter_map(|need| Some(need.error.as_ref()?.to_string())).collect();
    report.unreadable.sort();
    if needs.lacks_main_work_tree {
        workspace.context.warnings.add(format!("{NO_MAIN_WORK_TREE}, so what is not committed there was not checked"));
    }
    workspace.databases()?.iter().try_for_each(|db| db.read_locked_manifest().map(drop))?;
    let needed = needs.own_blobs();
    if needed.is_empty() && report.unreadable.is_empty() {
        return Err(Error::failed("there is no manifest to check the remote against", "Run `db push` first."));
    }
    let blobs: Vec<Blob> = needed.iter().map(|(blob, _)| *blob).collect();
    report.unmarked = remote.rescue(&blobs)?;

    // One listing spares a request for each blob, where the remote can list.
    let listed: Option<HashMap<_, _>> = remote
        .can_list()?
        .then(|| remote.blobs())
        .transpose()?
        .map(|found| found.into_iter().map(|(blob, _)| (blob.key(), blob.size)).collect());
    let meter = store.meter("Checking", if deep { &blobs } else { &[] });
    remote.expect(if deep { &blobs } else { &[] });
    let size_of = |blob: &Blob| match listed.as_ref().map(|sizes| sizes.get(&blob.key())) {
        Some(None) => Ok(None),
        Some(Some(size)) if *size == blob.size => Ok(Some(*size)),
        // Not every server lists sizes.
        _ => remote.size(blob),
    };
    let examine = |blob: &Blob| match size_of(blob)? {
        None if remote.hides_absence() => Ok(Some(Fault::Denied)),
        None => Ok(Some(Fault::Missing)),
        Some(size) if size != blob.size => Ok(Some(Fault::Damaged)),
        Some(_) if !deep => Ok(None),
        Some(_) => match store.borrow(&remote, blob, &meter) {
            Err(error) if matches!(error.cause(), Cause::BlobDamaged { .. } | Cause::BlobMissing { .. }) => {
                Ok(Some(Fault::Damaged))
            }
            outcome => outcome.map(|_| None),
        },
    };
    let faults = remote.each(&blobs, examine)?;
    let mut affected: HashMap<&Blob, Vec<_>> =
        blobs.iter().zip(&faults).filter(|(_, fault)| fault.is_some()).map(|(blob, _)| (blob, Vec::new())).collect();
    let faulty: Vec<Blob> = affected.keys().copied().copied().collect();
    let permit = match workspace.permit_upload(&remote.location, &faulty, &workspace.databases()?) {
        // A check uploads nothing, and the repair says why it may not.
        Err(error) if !repair && error.exit_code() == 3 => Permit::Anything,
        permit => permit?,
    };
    for need in needs.all().filter(|need| need.own) {
        for blob in &need.blobs {
            if let Some(commits) = affected.get_mut(blob) {
                commits.extend(&need.commits);
            }
        }
    }
    for ((blob, current), fault) in needed.into_iter().zip(faults) {
        if matches!(fault, Some(Fault::Missing | Fault::Denied)) && !current && remote.is_released(&blob)? {
            report.given_up += 1;
            continue;
        }
        report.checked += 1;
        report.bytes = report.bytes.saturating_add(blob.size);
        let Some(fault) = fault else { continue };
        let mut copy = store.local(&blob)?;
        if copy.take_if(|file| !permit.allows(file)).is_some() {
            workspace.context.warnings.add(format!("some of those blobs are from before the key. {WITHHELD_HINT}"));
        }
        let mut commits = affected.remove(&blob).unwrap_or_default();
        commits.sort_by_key(|commit| (std::cmp::Reverse(commit.time), &commit.id));
        commits.dedup_by_key(|commit| &commit.id);
        let commits = commits
            .into_iter()
            .map(|commit| Affected { id: commit.id.clone(), subject: commit.subject.clone() })
            .collect();
        report.problems.push(Problem { blob, fault, repaired: false, repairable: copy.is_some(), commits });
    }
    if repair {
        let repairable: Vec<Blob> =
            report.problems.iter().filter(|problem| problem.repairable).map(|problem| problem.blob).collect();
        let still_bad = super::repair::repair(store, &remote, &repairable)?;
        for problem in &mut report.problems {
            problem.repaired = problem.repairable && !still_bad.contains(&problem.blob);
        }
    }
    remote.flush()?;
    Ok(report)
}

/// Uploads what the remote lacks of the manifests in `commits` that no git remote has yet.
pub(crate) fn send_outgoing(workspace: &Workspace, commits: &[String]) -> Result<Sent> {
    let git = workspace.repository()?;
    let (revisions, own) =
        ([commits, &["--not".to_owned(), "--remotes".to_owned()]].concat(), git.relative(&workspace.dir));
    let (mut objects, mut blobs) = (git.objects()?, BTreeSet::new());
    for version in
        git.versions(&revisions, &manifest_pathspecs())?.iter().filter(|version| version.path.starts_with(&own))
    {
        if let Some(bytes) = objects.read(&version.object)? {
            blobs.extend(
                Manifest::from_bytes(&bytes, &format!("{} in commit {:.10}", version.path, version.commit.id))?
                    .chain()
                    .needs(),
            );
        }
    }
    if blobs.is_empty() {
        return Ok(Sent::default());
    }
    let remote = workspace.store.remote()?;
    let lacking = remote.lacking(&Vec::from_iter(blobs))?;
    let permit = workspace.permit_upload(&remote.location, &lacking, &workspace.databases()?)?;
    let sent = workspace.store.upload(&remote, &lacking, Elsewhere::Nowhere, permit)?;
    warn_of_withheld(workspace, &sent);
    Ok(sent)
}

/// The roots of the workspaces whose manifests the checked-out commit has.
pub(crate) fn workspaces(git: &crate::git::Git) -> Result<BTreeSet<std::path::PathBuf>> {
    let root = |path: &str| Some(git.top.join(&path[..path.rfind(crate::workspace::DIR)?]));
    Ok(git.staged(&manifest_pathspecs())?.iter().filter_map(|entry| root(&entry.path)).collect())
}

const WITHHELD_HINT: &str =
    "To upload them as they are, add `--unencrypted` to `db fsck --repair`, `db remote set` or `db remote copy-from`.";

pub(super) fn warn_of_withheld(workspace: &Workspace, sent: &Sent) {
    if !sent.withheld.is_empty() {
        workspace.context.warnings.add(format!(
            "{} from before the key stayed behind, being unencrypted, so the remote lacks those states. {WITHHELD_HINT}",
            text::count(sent.withheld.len(), "blob")
        ));
    }
}
