//! The steps of a sync, each of which does one thing and tells the user.

use std::collections::BTreeMap;
use std::path::Path;

use super::incoming::Incoming;
use super::live_files::LiveFiles;
use super::own_files::OwnFiles;
use super::run::Run;
use super::take_in::TakeIn;
use super::{Event, Request, git_failed, stops};
use crate::clone::{ManifestMerge, Stage, Verdict};
use crate::error::{Error, Result};
use crate::git::branch::{Pushed, Tips, Upstream};
use crate::git::drivers::{self, Installed};
use crate::history::moves;
use crate::local::places;
use crate::manifest::Manifest;
use crate::merge::Prefer;
use crate::store::Location;
use crate::store::git_host::Repository;
use crate::sync::first_pull::OwnRows;
use crate::sync::{init, many, merge_policy, on_each, pull, status};
use crate::workspace::{MAIN, Workspace, settings, tracked};

pub(super) struct Steps<'a> {
    /// `None` while git's hooks and drivers may need it, and until a step does.
    workspace: Option<Workspace>,
    run: Run,
    request: &'a Request<'a>,
    tell: &'a mut dyn FnMut(Event),
    own_files: OwnFiles,
    live_files: LiveFiles,
    /// Whether the commits that came in have deleted the workspace.
    is_gone: bool,
}

impl<'a> Steps<'a> {
    /// With a `program`, the clone gets git's drivers if they are missing or run another one.
    pub fn start(request: &'a Request<'a>, program: Option<&Path>, tell: &'a mut dyn FnMut(Event)) -> Result<Self> {
        let (mut run, workspace) = Run::start(request.context)?;
        if let Some(program) = program {
            let git = run.git();
            let is_installed = drivers::installed(git, &workspace.database(MAIN).manifest_path) == Installed::Yes;
            if !is_installed || !drivers::runs(&run.runner.config, program) {
                init::install_drivers(&workspace, program)?;
                run.runner.config = run.git().config()?;
            }
        }
        OwnFiles::check(&workspace)?;
        let (own_files, live_files) = (OwnFiles::of(&workspace)?, LiveFiles::of(&workspace, run.git())?);
        Ok(Self { workspace: Some(workspace), run, request, tell, own_files, live_files, is_gone: false })
    }

    pub fn tell(&mut self, event: Event) {
        (self.tell)(event);
    }

    /// The caller puts it back when it has done.
    fn take_workspace(&mut self) -> Result<Workspace> {
        self.workspace.take().map_or_else(|| self.run.workspace(), Ok)
    }

    /// Reads the workspace again, after git has changed its files.
    fn reload(&mut self) -> Result<()> {
        let workspace = self.run.workspace()?;
        (self.own_files, self.live_files) = (OwnFiles::of(&workspace)?, LiveFiles::of(&workspace, self.run.git())?);
        self.workspace = Some(workspace);
        Ok(())
    }

    pub fn check_idle(&self) -> Result<()> {
        stops::check_idle(self.run.git(), &self.live_files)
    }

    pub fn resume_in_git(&mut self) -> Result<()> {
        if stops::may_be_in_git(&self.run) {
            self.workspace = None;
            if stops::resume_in_git(&self.run, &self.own_files, &self.live_files)? {
                self.tell(Event::TookIn);
            }
            self.reload()?;
        }
        Ok(())
    }

    /// Takes in the commit at which an earlier run stopped, if a person has settled its conflicts since.
    pub fn resume_waiting(&mut self, upstream: &Upstream) -> Result<()> {
        let Some(stop) = self.run.unfinished().stop.filter(|stop| stop.stage == Stage::Waiting) else { return Ok(()) };
        let is_settled = |merge: &ManifestMerge| matches!(merge.verdict, Verdict::Merged { is_settled: true, .. });
        let head = self.tips(upstream)?.head;
        let fits = head.as_ref() == Some(&stop.from) && upstream.method.is_rebase() == stop.is_rebase;
        if fits
            && stop.merges.values().any(is_settled)
            && let Some(incoming) = Incoming::find(self.run.git(), head.as_deref(), Some(&stop.tip))?
        {
            return self.take_in_knowing(upstream, head.as_deref(), &incoming, &stop.merges);
        }
        Ok(())
    }

    pub fn has_stopped_before(&self) -> bool {
        self.run.unfinished().stop.is_some()
    }

    /// For when the branch has all of the upstream's commits, however it got them.
    pub fn forget_stop(&self) -> Result<()> {
        self.run.note(|unfinished| unfinished.stop = None)
    }

    /// `None` if the clone has no git remote.
    pub fn upstream(&mut self) -> Result<Option<Upstream>> {
        let workspace = self.take_workspace()?;
        // Each clone takes `origin` to be the host that it shares with.
        let origin = Repository::Remote("origin".to_owned());
        let keeps_data_in_origin = workspace.remote_source == settings::TRACKED
            && matches!(&workspace.remote, Some(Location::GitHost(address)) if address.repository == origin);
        self.workspace = Some(workspace);
        let (git, config) = (self.run.git(), &self.run.runner.config);
        let upstream = git.upstream(config)?;
        if let Some(Upstream { push_remote, .. }) = &upstream
            && keeps_data_in_origin
            && git.is_another_host_than_origin(config, push_remote)?
        {
            return Err(Error::stopped(
                format!("the commits would go to {push_remote}, and their data to origin"),
                format!(
                    "To share both with origin, run `git config remote.pushDefault origin`. To share both with {push_remote}, \
                     put `remote = \"git+remote://{push_remote}\"` in .stencila/db.local.toml."
                ),
            ));
        }
        Ok(upstream)
    }

    pub fn fetch(&self, upstream: &Upstream) -> Result<()> {
        if upstream.fetch(&self.run.runner)? {
            return Ok(());
        }
        let failure = git_failed("fetch");
        let hint = format!("{} `db push --commit` works without the git remote.", failure.hint());
        Err(Error::failed(failure.to_string(), hint))
    }

    pub fn tips(&self, upstream: &Upstream) -> Result<Tips> {
        upstream.tips(self.run.git())
    }

    /// Where the branch stands, and what it lacks, as of the last fetch.
    pub fn look(&self, upstream: &Upstream) -> Result<(Tips, Option<Incoming>)> {
        let tips = self.tips(upstream)?;
        let incoming = Incoming::find(self.run.git(), tips.head.as_deref(), tips.upstream.as_deref())?;
        Ok((tips, incoming))
    }

    pub fn bears_on_uploads(&self, incoming: &Incoming) -> Result<bool> {
        incoming.bears_on_uploads(self.run.git(), &self.own_files.dir)
    }

    pub fn keeps_blobs_in_the_work_tree(&self) -> bool {
        self.own_files.remote.is_some()
    }

    pub fn take_in(&mut self, upstream: &Upstream, head: Option<&str>, incoming: &Incoming) -> Result<()> {
        // The same texts need no second answer, also if the branch has got a commit since.
        let known = self.run.unfinished().stop.map(|stop| stop.merges).unwrap_or_default();
        self.take_in_knowing(upstream, head, incoming, &known)
    }

    fn take_in_knowing(
        &mut self,
        upstream: &Upstream,
        head: Option<&str>,
        incoming: &Incoming,
        known: &BTreeMap<String, ManifestMerge>,
    ) -> Result<()> {
        if let Some(remote) = self.own_files.remote.clone() {
            let workspace = self.take_workspace()?;
            incoming.cache_blobs(self.run.git(), &workspace, &remote)?;
        }
        self.workspace = None;
        TakeIn { run: &self.run, upstream, live_files: &self.live_files, head, incoming }.take_in(known)?;
        self.tell(Event::TookIn);
        self.follow_a_move(incoming)?;
        if self.is_gone { Ok(()) } else { self.reload() }
    }

    /// Goes on in the workspace's new directory, if the commits that came in have moved it.
    fn follow_a_move(&mut self, incoming: &Incoming) -> Result<()> {
        let (git, dir) = (self.run.git(), &self.own_files.dir);
        let mut deleted = incoming.changes.iter().filter(|(_, change)| change.after.is_none());
        let is_ours = |path: &str| tracked::is_manifest(path) && tracked::dir_of(path) == Some(dir);
        let Some((path, change)) = deleted.find(|(path, _)| is_ours(&String::from_utf8_lossy(path))) else {
            return Ok(());
        };
        if !git.files_in("HEAD", &[crate::git::literal(dir)])?.is_empty() {
            return Ok(());
        }
        let object = change.before.as_ref().map_or("", |entry| &entry.object);
        let manifest: Option<Manifest> = moves::read(&mut git.objects()?, object)?;
        let path = String::from_utf8_lossy(path);
        let new_path = manifest.map(|manifest| moves::path_in(git, "HEAD", &path, &manifest)).transpose()?.flatten();
        match new_path.and_then(|path| Some(Workspace::find_root(&git.top.join(path))?.to_owned())) {
            Some(root) => {
                self.run
                    .context
                    .warnings
                    .add(format!("the workspace has moved to {}. Run `db` there from now on.", root.display()));
                self.run.root = root;
            }
            None => {
                self.run
                    .context
                    .warnings
                    .add(format!("the commits that came in have deleted {dir}, so its database was left as it is."));
                self.is_gone = true;
            }
        }
        Ok(())
    }

    pub fn needs_pull(&mut self) -> Result<bool> {
        let workspace = self.take_workspace()?;
        let mut is_needed = false;
        for db in workspace.select(self.request.wanted)? {
            is_needed = is_needed || status::needs_pull(&db)?;
        }
        self.workspace = Some(workspace);
        Ok(is_needed)
    }

    /// Pulls the databases if any is not at its manifest, and leaves no conflict to a default. Says whether all went well.
    pub fn pull(&mut self) -> Result<bool> {
        if self.is_gone || !self.needs_pull()? {
            return Ok(true);
        }
        let (workspace, wanted) = (self.take_workspace()?, self.request.wanted);
        let (databases, policy) = (workspace.select(wanted)?, merge_policy(&workspace, Some(Prefer::Abort), false));
        let pulls = many::Pulls::prepare(&workspace, &databases, !wanted.is_empty())?;
        let outcomes =
            on_each(&databases, |db| pulls.unless_left_alone(db, || many::pull_one(db, &policy, &OwnRows::Stop)));
        // A destructive migration only waits for the user's word.
        let has_migrated = |pull: &pull::Report| pull.migrations.stopped.as_ref().is_none_or(|stop| stop.destructive);
        let is_done = outcomes.iter().all(|outcome| outcome.as_ref().is_ok_and(has_migrated));
        self.tell(Event::Pulled { databases: &databases, outcomes });
        drop(databases);
        self.workspace = Some(workspace);
        Ok(is_done)
    }

    /// As [`Steps::push`], except that a workspace with no database yet is no error.
    pub fn push_if_any(&mut self) -> Result<bool> {
        if self.is_gone {
            return Ok(true);
        }
        let workspace = self.take_workspace()?;
        let mut has_one = false;
        for db in workspace.select(self.request.wanted)? {
            has_one = has_one || db.path()?.try_exists()?;
        }
        self.workspace = Some(workspace);
        if has_one { self.push() } else { Ok(true) }
    }

    /// Says whether all went well.
    pub fn push(&mut self) -> Result<bool> {
        let (workspace, wanted) = (self.take_workspace()?, self.request.wanted);
        for (from, to) in places::follow_renamed_files(&workspace)? {
            self.tell(Event::Renamed { from, to });
        }
        let databases = workspace.select(wanted)?;
        let outcomes = many::push(&databases, !wanted.is_empty(), self.request.options);
        let is_done = outcomes.iter().all(Result::is_ok);
        self.tell(Event::Pushed { workspace: &workspace, databases: &databases, outcomes });
        Ok(is_done)
    }

    pub fn commit(&mut self) -> Result<()> {
        self.workspace = None;
        if !self.is_gone
            && let Some(subject) = self.own_files.commit(&self.run, self.request)?
        {
            self.tell(Event::Committed(subject));
        }
        Ok(())
    }

    pub fn push_branch(&mut self, upstream: &Upstream) -> Result<Pushed> {
        self.workspace = None;
        upstream.push(&self.run.runner)
    }
}
