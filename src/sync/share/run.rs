//! What a `db sync` holds from start to end: its locks, its temporary directory and its notes.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use super::moving;
use crate::clone::{self, CloneState, UnfinishedSync};
use crate::error::{Error, OnFile, Result, if_present};
use crate::git::index::IndexLock;
use crate::git::runner::Runner;
use crate::git::{Git, stale_locks};
use crate::store::Location;
use crate::sync::git_merge::under_sync::Channel;
use crate::util::{durable, lock_file};
use crate::workspace::{Context, SYNC_VARIABLE, Workspace, exclude};

const DIR_PREFIX: &str = "sync-";

pub(super) struct Run {
    /// Commands that run in this context work under the run's lock.
    pub context: Context,
    pub root: PathBuf,
    pub runner: Runner,
    state: CloneState,
    /// Keeps out the syncs of the work tree's other workspaces, which would move the same branch.
    _work_tree_lock: File,
}

impl Run {
    /// Takes the locks, and clears up after a run that died. The workspace that it returns must be
    /// dropped before git runs any hook or driver, since those open it themselves.
    pub fn start(context: &Context) -> Result<(Self, Workspace)> {
        let mut workspace = Workspace::discover(context)?;
        exclude::keep_out_of_git(&workspace);
        let git = workspace.repository()?.clone();
        let folder = git.dir.join(clone::FOLDER);
        durable::create_dirs(&folder)?;
        let patience = workspace.settings.lock_timeout;
        let Some(work_tree_lock) = lock_file::acquire(&folder.join("sync.lock"), patience)? else {
            return Err(Error::failed(
                format!("another `db sync` is at work in this clone; waited {patience:?}"),
                "Let that command finish, then run this one again.",
            ));
        };
        clear_up(&git, &folder)?;

        let (config, state) = (git.config()?, CloneState::of_repository(&git)?);
        let dir = folder.join(format!("{DIR_PREFIX}{:016x}", fastrand::u64(..)));
        durable::make_dirs(&dir).on("create the directory", &dir)?;
        let lock = workspace.lend_lock(&dir)?;
        let mut environment = vec![(SYNC_VARIABLE, dir.clone().into_os_string())];
        // The merge driver and the hooks are to use the remote that this command does.
        match (&context.remote, &workspace.remote) {
            (Some(_), Some(Location::Directory(path))) => environment.push(("DB_REMOTE", path.into())),
            (Some(_), Some(remote)) => environment.push(("DB_REMOTE", remote.to_string().into())),
            _ => {}
        }
        let context = Context { sync_dir: Some(dir.clone()), ..context.clone() };
        let runner = Runner { git, config, dir, environment, lock };
        let run = Self { context, root: workspace.root.clone(), runner, state, _work_tree_lock: work_tree_lock };
        if let Some(interrupted) = run.unfinished().moving {
            drop(workspace);
            moving::recover(&run, &interrupted)?;
            workspace = run.workspace()?;
        }
        Ok((run, workspace))
    }

    pub fn git(&self) -> &Git {
        &self.runner.git
    }

    /// Opens the workspace with its settings as they are now.
    pub fn workspace(&self) -> Result<Workspace> {
        let workspace = Workspace::open(&self.root, &self.context)?;
        exclude::keep_out_of_git(&workspace);
        Ok(workspace)
    }

    pub fn channel(&self) -> Channel {
        Channel::in_dir(&self.runner.dir)
    }

    pub fn unfinished(&self) -> UnfinishedSync {
        self.state.unfinished_sync()
    }

    /// Changes the notes for the next run, durably.
    pub fn note(&self, change: impl FnOnce(&mut UnfinishedSync)) -> Result<()> {
        self.state.change_unfinished_sync(change)
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        // A hook may have left a command running under the lock. If it outlasts this wait, or the directory
        // stays, the next run clears up.
        let _turn = Workspace::wait_for_borrowers(&self.runner.dir);
        let _ = fs::remove_dir_all(&self.runner.dir);
    }
}

/// Removes what runs that died have left in `folder`, and the locks that they or their git held.
fn clear_up(git: &Git, folder: &Path) -> Result<()> {
    IndexLock::remove_abandoned(git)?;
    for entry in fs::read_dir(folder).on("read", folder)? {
        let dir = entry.on("read", folder)?.path();
        if dir.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(DIR_PREFIX.as_bytes())) {
            if let Some(began) = Workspace::lent_since(&dir)? {
                stale_locks::remove(git, began)?;
            }
            if_present(fs::remove_dir_all(&dir)).on("delete", &dir)?;
        }
    }
    Ok(())
}
