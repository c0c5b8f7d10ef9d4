//! `db gc`: mark, wait, delete.
//!
//! A clone cannot see other people's unpublished commits. So a blob that nothing needs is only
//! marked, and goes once the mark has stood for the grace period. Any push that needs it first
//! takes the mark off.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::Duration;

use globset::GlobMatcher;
use jiff::Timestamp;
use serde::Serialize;

use super::clean;
use super::needs::{self, NO_MAIN_WORK_TREE, Need, Needs};
use crate::chain::{Blob, Chain, Hash};
use crate::error::{Cause, Error, Result};
use crate::git::{Git, RemoteRef};
use crate::local::journal::Journal;
use crate::local::saved::Records;
use crate::store::{BlobName, CLAIMS, Location, Remote};
use crate::util::text;
use crate::workspace::Workspace;

#[derive(Debug, Clone)]
pub(crate) struct Options {
    pub dry_run: bool,
    pub fetch: bool,
    /// The refs of git remotes that are not to be fetched.
    pub ignored_refs: Vec<GlobMatcher>,
    pub grace: Duration,
    pub keep_since: Option<Timestamp>,
}

/// What `gc` does, or in a dry run would.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Plan {
    pub dry_run: bool,
    /// How many of the remote's blobs are needed.
    pub kept: usize,
    pub marked: Vec<Blob>,
    /// Marked earlier, and still within the grace period.
    pub waiting: Vec<Blob>,
    pub deleted: Vec<Blob>,
    /// How many marks come off, because the blob is needed again or is gone.
    pub unmarked: usize,
    #[serde(skip)]
    stale_marks: Vec<BlobName>,
    /// The blobs that old commits name.
    #[serde(skip)]
    in_history: HashSet<Hash>,
}

impl Plan {
    /// Takes in the plan for another host. A blob counts once, however many hosts have it.
    fn add(&mut self, other: Self) {
        (self.kept, self.unmarked) = (self.kept.max(other.kept), self.unmarked.max(other.unmarked));
        for (blobs, more) in
            [(&mut self.marked, other.marked), (&mut self.waiting, other.waiting), (&mut self.deleted, other.deleted)]
        {
            blobs.extend(more);
            blobs.sort();
            blobs.dedup();
        }
    }
}

/// What one host of the remote holds.
struct Listing<'r> {
    host: &'r Remote,
    blobs: Vec<(Blob, Timestamp)>,
    marks: HashMap<BlobName, Timestamp>,
}

fn refuse(why: impl std::fmt::Display, hint: impl Into<String>) -> Error {
    Error::failed(format!("refusing to collect garbage: {why}"), hint)
}

fn name(blob: &Blob) -> BlobName {
    (blob.kind, blob.hash)
}

pub(crate) fn gc(workspace: &Workspace, options: &Options) -> Result<Plan> {
    let git = workspace.repository()?;
    check_clone(git, options.fetch)?;
    let remote = workspace.store.remote()?;
    // The listing comes first, so that nothing pushed after history was read is in it.
    let mut listings = Vec::new();
    for host in remote.push_hosts() {
        listings.push(Listing { host, blobs: host.blobs()?, marks: host.marks()? });
    }
    let mut fetched = Vec::new();
    if options.fetch {
        let hint = "Fix that, or pass `--no-fetch` if this clone has every branch and every open pull request.";
        let is_ignored = |name: &str| options.ignored_refs.iter().any(|pattern| pattern.is_match(name));
        fetched = needs::fetch(git, is_ignored).map_err(|error| refuse(error, hint))?;
    }
    let needs = Needs::read_with(workspace, &fetched)?;
    check_needs(git, &needs, &fetched, options)?;
    let blobs: Vec<_> = listings.iter().flat_map(|listing| listing.blobs.clone()).collect();
    warn_of_requests(workspace, &needs, &blobs, options);
    for listing in &listings {
        check_sole_user(workspace, git, listing.host, &needs)?;
    }
    let mut whole = Plan { dry_run: options.dry_run, ..Plan::default() };
    for Listing { host, blobs, marks } in &listings {
        let mut plan = plan(&needs, blobs, marks, options);
        if !options.dry_run {
            carry_out(workspace, host, marks, &mut plan)?;
        }
        whole.add(plan);
    }
    if !options.dry_run && remote.is_only_fetched_from() {
        warn_of_copies(workspace, &remote, &whole.deleted)?;
    }
    Ok(whole)
}

/// Whoever purges must learn that the host which is only fetched from is another one, and keeps its copies.
fn warn_of_copies(workspace: &Workspace, remote: &Remote, deleted: &[Blob]) -> Result<()> {
    remote.look_again()?;
    let left = remote.each(deleted, |blob| remote.size(blob))?.into_iter().flatten().count();
    if left > 0 {
        workspace.context.warnings.add(format!(
            "the host that this clone only fetches from still has {left} of the deleted blobs. Unless it is a mirror, run `db gc` in a clone that pushes there."
        ));
    }
    Ok(())
}

fn check_clone(git: &Git, fetch: bool) -> Result<()> {
    if git.is_shallow()? {
        return Err(refuse(
            "this clone is shallow, so it cannot see what older commits need",
            "Run `git fetch --unshallow`, or use a full clone.",
        ));
    }
    for remote in git.remotes()? {
        let refspecs = git.lines(&["config", "--get-all", &format!("remote.{remote}.fetch")])?;
        let whole = |refspec: &String| {
            ["refs/heads/*:", "refs/*:"].iter().any(|all| refspec.trim_start_matches('+').starts_with(all))
        };
        if !refspecs.iter().any(whole) || refspecs.iter().any(|refspec| refspec.starts_with('^')) {
            let then = if fetch { "" } else { " and `git fetch`" };
            return Err(refuse(
                format!("this is a single-branch clone of {remote}, so it cannot see what other branches need"),
                format!("Run `git remote set-branches {remote} '*'`{then}, or use a full clone."),
            ));
        }
    }
    Ok(())
}

fn check_sole_user(workspace: &Workspace, git: &Git, remote: &Remote, needs: &Needs) -> Result<()> {
    // The workspaces of one repository share the embedded remote and its git host, and all their needs are known.
    let is_shared = workspace.remote.as_ref().is_none_or(Location::is_a_git_remote);
    let mut ours: HashSet<String> =
        needs.all().filter(|need| need.own || is_shared).filter_map(|need| need.workspace.clone()).collect();
    for db in workspace.databases()? {
        ours.extend(Journal::read(&db)?.made.into_iter().map(|made| made.workspace));
    }
    let mut foreign = None;
    for claim in remote.claims()? {
        let is_ours = match claim.split_once('-') {
            Some((name, root)) => ours.contains(name) && git.resolve(root)?.is_some(),
            None => ours.contains(&claim),
        };
        if !is_ours {
            foreign = Some(claim);
            break;
        }
    }
    match &foreign {
        Some(claim) => Err(refuse(
            format!("another workspace also keeps blobs in {remote}"),
            format!(
                "Give each a prefix of its own with `db remote set`. If the other is gone for good, delete {CLAIMS}/{claim} there."
            ),
        )),
        None => Ok(()),
    }
}

/// Whether a version of a manifest keeps its blobs, leaving aside any request that has it now.
fn is_in_use(need: &Need, options: &Options) -> bool {
    need.current || options.keep_since.is_none_or(|since| need.last_used >= since)
}

fn is_kept(need: &Need, options: &Options) -> bool {
    is_in_use(need, options) || !need.requests.is_empty()
}

/// Refuses unless all that is needed is known.
fn check_needs(git: &Git, needs: &Needs, fetched: &[RemoteRef], options: &Options) -> Result<()> {
    if needs.lacks_main_work_tree {
        return Err(refuse(NO_MAIN_WORK_TREE, "Run `db gc` there, or tell git with `git config core.worktree PATH`."));
    }
    if !needs.all().any(|need| need.own) {
        return Err(refuse("this workspace has no manifest, now or in its history", "Run `db push` first."));
    }
    for need in needs.all().filter(|need| is_kept(need, options)) {
        let Some(error) = &need.error else { continue };
        let requests = requests_behind(git, need, fetched)?;
        let hint = if requests.is_empty() {
            "Resolve or restore it; if it is in an old commit, give that up with `--keep-since`.".to_owned()
        } else {
            format!("It comes from {}. {IGNORE_HINT}", list_refs(&requests))
        };
        return Err(refuse(error, format!("Its blobs are unknown. {hint}")));
    }
    Ok(())
}

/// The fetched refs whose history has a version, if no ref of this clone has it.
fn requests_behind<'r>(git: &Git, need: &Need, fetched: &'r [RemoteRef]) -> Result<Vec<&'r RemoteRef>> {
    let objects: Vec<String> = fetched.iter().map(|found| found.object.clone()).collect();
    let unmerged = git.commits_beyond_refs(&objects)?;
    let mut descendants = HashSet::new();
    for commit in &need.commits {
        if need.current || !unmerged.contains(&commit.id) {
            return Ok(Vec::new());
        }
        descendants.extend(git.descendants(&commit.id, &objects)?);
    }
    Ok(fetched.iter().filter(|found| descendants.contains(&found.object)).collect())
}

const IGNORE_HINT: &str = "To give up a pull request that is closed, pass `--ignore-ref REF`.";

fn list_refs(refs: &[&RemoteRef]) -> String {
    const MOST_NAMED: usize = 10;
    let names: BTreeSet<String> = refs.iter().map(|found| format!("{} in {}", found.name, found.remote)).collect();
    let mut list = Vec::from_iter(names.iter().take(MOST_NAMED).map(String::as_str)).join(", ");
    if names.len() > MOST_NAMED {
        list += &format!(" and {} more", names.len() - MOST_NAMED);
    }
    list
}

/// Whoever purges with `--keep-since` must learn what stays. A closed request's ref looks like an open one's.
fn warn_of_requests(workspace: &Workspace, needs: &Needs, blobs: &[(Blob, Timestamp)], options: &Options) {
    let mut unused: HashSet<BlobName> = blobs.iter().map(|(blob, _)| name(blob)).collect();
    for blob in needs.all().filter(|need| is_in_use(need, options)).flat_map(|need| &need.blobs) {
        unused.remove(&name(blob));
    }
    let (mut spared, mut requests) = (HashSet::new(), Vec::new());
    for need in needs.all().filter(|need| !need.requests.is_empty()) {
        let own: Vec<BlobName> = need.blobs.iter().map(name).filter(|name| unused.contains(name)).collect();
        if !own.is_empty() {
            spared.extend(own);
            requests.extend(&need.requests);
        }
    }
    if !spared.is_empty() {
        let (blobs, refs) = (text::count(spared.len(), "blob"), list_refs(&requests));
        workspace.context.warnings.add(format!("kept {blobs} only for {refs}. {IGNORE_HINT}"));
    }
}

fn plan(needs: &Needs, blobs: &[(Blob, Timestamp)], marks: &HashMap<BlobName, Timestamp>, options: &Options) -> Plan {
    let (mut plan, mut needed) = (Plan { dry_run: options.dry_run, ..Plan::default() }, HashSet::new());
    for need in needs.all() {
        plan.in_history.extend(need.blobs.iter().map(|blob| blob.hash));
        if is_kept(need, options) {
            needed.extend(need.blobs.iter().map(name));
        }
    }
    let (now, mut stale) = (Timestamp::now(), marks.keys().copied().collect::<HashSet<_>>());
    for &(blob, written) in blobs {
        if needed.contains(&name(&blob)) {
            plan.kept += 1;
            continue;
        }
        stale.remove(&name(&blob));
        let waited = marks
            .get(&name(&blob))
            .map(|marked| now.duration_since(written.max(*marked)).try_into().unwrap_or(Duration::ZERO));
        if waited.unwrap_or_default() >= options.grace {
            plan.deleted.push(blob);
        } else if waited.is_some() {
            plan.waiting.push(blob);
        } else {
            plan.marked.push(blob);
        }
    }
    plan.marked.sort();
    plan.waiting.sort();
    plan.deleted.sort();
    plan.unmarked = stale.len();
    plan.stale_marks = stale.into_iter().collect();
    plan
}

fn carry_out(
    workspace: &Workspace,
    remote: &Remote,
    marks: &HashMap<BlobName, Timestamp>,
    plan: &mut Plan,
) -> Result<()> {
    remote.each(&plan.stale_marks, |name| remote.unmark(*name))?;
    remote.each(&plan.marked, |blob| remote.mark(name(blob)))?;
    keep_for_undo(workspace, &plan.deleted)?;
    remote.look_again()?;
    let delete = |blob: &Blob| {
        // A push may have taken the mark off since the plan was made.
        if marks.contains_key(&name(blob)) && !remote.is_marked(name(blob))? {
            return Ok(None);
        }
        if plan.in_history.contains(&blob.hash) {
            remote.release(name(blob))?;
        }
        remote.delete(name(blob))?;
        remote.unmark(name(blob)).map(|()| Some(*blob))
    };
    plan.deleted = remote.each(&plan.deleted, delete)?.into_iter().flatten().collect();
    remote.flush()
}

/// Copies into this clone the doomed blobs that its positions and undo records are built on.
fn keep_for_undo(workspace: &Workspace, doomed: &[Blob]) -> Result<()> {
    let mut chains = Vec::new();
    for db in workspace.databases()? {
        chains.extend(clean::chains_in_use(&db)?);
        chains.extend(
            Records::new(&db).all()?.into_iter().flat_map(|record| [record.before.chain, record.after.chain]).flatten(),
        );
    }
    let (store, in_use) =
        (&workspace.store, chains.iter().flat_map(Chain::needs).map(|blob| blob.hash).collect::<HashSet<_>>());
    for blob in doomed.iter().filter(|blob| in_use.contains(&blob.hash)) {
        match store.open(blob) {
            Err(error) if matches!(error.cause(), Cause::BlobMissing { .. } | Cause::BlobDamaged { .. }) => {}
            file => drop(store.kept.add(blob.kind, |out| Ok(std::io::copy(&mut file?, out).map(drop)?))?),
        }
    }
    store.kept.retain(&in_use).map(drop)
}
