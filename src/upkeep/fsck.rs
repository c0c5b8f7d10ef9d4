//! `db fsck`, and the same check of outgoing commits before `git push`.

use std::collections::{BTreeSet, HashMap};

use serde::Serialize;

use super::needs::{NO_MAIN_WORK_TREE, Needs};
use super::push_hosts;
use crate::chain::Blob;
use crate::error::{Cause, Error, Result};
use crate::manifest::Manifest;
use crate::store::{Elsewhere, Location, Permit, Remote, Sent, Store};
use crate::util::progress::unmetered;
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
    /// The git host that has the fault, unless it is the one that the clone fetches from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub push_url: Option<String>,
    pub repaired: bool,
    /// Whether this clone has a good copy, or another host of the remote seems to.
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
    let (needs, remote) = (Needs::read(workspace)?, workspace.store.remote()?);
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
    let mut given_up = BTreeSet::new();
    for host in remote.push_hosts() {
        report.unmarked = report.unmarked.max(host.rescue(&blobs)?);
        let mut problems = Vec::new();
        for (&(blob, current), fault) in needed.iter().zip(faults(&workspace.store, host, &blobs, deep)?) {
            let Some(fault) = fault else { continue };
            if fault != Fault::Damaged && !current && !remote.given_up(&[blob])?.is_empty() {
                given_up.insert(blob);
                continue;
            }
            let push_url = host.push_url().map(str::to_owned);
            problems.push(Problem { blob, fault, push_url, repaired: false, repairable: false, commits: Vec::new() });
        }
        mend(workspace, &remote, host, &mut problems, repair)?;
        host.flush()?;
        report.problems.append(&mut problems);
    }
    let checked: Vec<Blob> = blobs.into_iter().filter(|blob| !given_up.contains(blob)).collect();
    (report.checked, report.given_up) = (checked.len(), given_up.len());
    report.bytes = checked.iter().fold(0, |sum, blob| blob.size.saturating_add(sum));
    name_commits(&mut report.problems, &needs);
    if remote.is_only_fetched_from() {
        warn_of_fetch_host(workspace, &remote, &checked, &report.problems, deep)?;
    }
    Ok(report)
}

/// Finds out which of one host's `problems` can be repaired and, with `repair`, repairs them.
fn mend(workspace: &Workspace, remote: &Remote, host: &Remote, problems: &mut [Problem], repair: bool) -> Result<()> {
    let faulty: Vec<Blob> = problems.iter().map(|problem| problem.blob).collect();
    let permit = match workspace.permit_upload(&host.location, &faulty, &workspace.databases()?) {
        // A check uploads nothing, and the repair says why it may not.
        Err(error) if !repair && error.exit_code() == 3 => Permit::Anything,
        permit => permit?,
    };
    for problem in &mut *problems {
        problem.repairable = has_a_copy(workspace, &remote.hosts_besides(host), &problem.blob, permit, repair)?;
    }
    if repair {
        let repairable: Vec<Blob> =
            problems.iter().filter(|problem| problem.repairable).map(|problem| problem.blob).collect();
        let still_bad = super::repair::repair(&workspace.store, host, &repairable)?;
        for problem in problems {
            problem.repaired = problem.repairable && !still_bad.contains(&problem.blob);
        }
    }
    Ok(())
}

/// What is wrong with each of `blobs` at one host.
fn faults(store: &Store, remote: &Remote, blobs: &[Blob], deep: bool) -> Result<Vec<Option<Fault>>> {
    // One listing spares a request for each blob, where the remote can list.
    let listed: Option<HashMap<_, _>> = remote
        .can_list()?
        .then(|| remote.blobs())
        .transpose()?
        .map(|found| found.into_iter().map(|(blob, _)| (blob.key(), blob.size)).collect());
    let meter = store.meter("Checking", if deep { blobs } else { &[] });
    remote.expect(if deep { blobs } else { &[] });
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
        Some(_) => match store.borrow(remote, blob, &meter) {
            Err(error) if matches!(error.cause(), Cause::BlobDamaged { .. } | Cause::BlobMissing { .. }) => {
                Ok(Some(Fault::Damaged))
            }
            outcome => outcome.map(|_| None),
        },
    };
    remote.each(blobs, examine)
}

/// Whether a blob can be repaired, from this clone or from one of the remote's `other_hosts`. With `fetch`,
/// the clone then has it.
fn has_a_copy(
    workspace: &Workspace,
    other_hosts: &[&Remote],
    blob: &Blob,
    permit: Permit,
    fetch: bool,
) -> Result<bool> {
    let store = &workspace.store;
    if store.local(blob)?.is_none() {
        if !fetch {
            let sizes: Vec<_> = other_hosts.iter().map(|host| host.size(blob)).collect::<Result<_>>()?;
            return Ok(sizes.contains(&Some(blob.size)));
        }
        store.fetch_from(other_hosts, blob, &unmetered())?;
    }
    let Some(file) = store.local(blob)? else { return Ok(false) };
    let may_send = permit.allows(&file);
    if !may_send {
        workspace.context.warnings.add(format!("some of those blobs are from before the key. {WITHHELD_HINT}"));
    }
    Ok(may_send)
}

fn name_commits(problems: &mut [Problem], needs: &Needs) {
    let mut affected: HashMap<Blob, Vec<_>> = problems.iter().map(|problem| (problem.blob, Vec::new())).collect();
    for need in needs.all().filter(|need| need.own) {
        for blob in &need.blobs {
            if let Some(commits) = affected.get_mut(blob) {
                commits.extend(&need.commits);
            }
        }
    }
    for problem in problems {
        let mut commits = affected[&problem.blob].clone();
        commits.sort_by_key(|commit| (std::cmp::Reverse(commit.time), &commit.id));
        commits.dedup_by_key(|commit| &commit.id);
        problem.commits =
            commits.iter().map(|commit| Affected { id: commit.id.clone(), subject: commit.subject.clone() }).collect();
    }
}

/// A host that is only fetched from may be a mirror that lags, or lack this clone's commits. So what only it
/// lacks is no fault, and it is not this clone's to repair.
fn warn_of_fetch_host(
    workspace: &Workspace,
    remote: &Remote,
    blobs: &[Blob],
    problems: &[Problem],
    deep: bool,
) -> Result<()> {
    let mut blobs = blobs.to_vec();
    blobs.retain(|blob| problems.iter().all(|problem| problem.repaired || problem.blob != *blob));
    remote.look_again()?;
    let bad = faults(&workspace.store, remote, &blobs, deep)?.into_iter().flatten().count();
    if bad > 0 {
        workspace.context.warnings.add(format!(
            "the host that this clone only fetches from lacks a good copy of {}. If it has these commits too, run `db fsck --repair` in a clone that pushes there.",
            text::count(bad, "blob")
        ));
    }
    Ok(())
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
    let mut sent = Sent::default();
    if !blobs.is_empty() {
        let (remote, blobs) = (workspace.store.remote()?, Vec::from_iter(blobs));
        for host in remote.push_hosts() {
            let lacking = host.lacking(&blobs)?;
            let permit = workspace.permit_upload(&host.location, &lacking, &workspace.databases()?)?;
            sent.add(workspace.store.upload(host, &lacking, Elsewhere::OwnRemote, permit)?);
        }
    }
    warn_of_withheld(workspace, &sent);
    // Only then do the commits go to the hosts of the data.
    if workspace.remote.as_ref().is_some_and(Location::is_a_git_remote) {
        sent.uploaded.extend(push_hosts::catch_up(workspace)?);
    }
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
