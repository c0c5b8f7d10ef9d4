//! One clone of the simulation of habits, and the edits that its commits hold.

use std::fs;

use super::model::Edits;
use crate::support::Clone;

pub const HOMES: [&str; 2] = ["service", "api"];

pub struct Person {
    pub top: Clone,
    /// The edits that are only in the live database.
    pub unpushed: Edits,
}

impl Person {
    /// The clone, in the directory that has the workspace.
    pub fn home(&self) -> Clone {
        let has_it = |home: &&str| self.top.root.join(home).join(".stencila/db.toml").exists();
        let root = self.top.root.join(HOMES.into_iter().find(has_it).unwrap());
        let mut home = self.top.clone();
        (home.file, home.root) = (root.join(".stencila/db.sqlite3"), root);
        home
    }

    pub fn lines(&self, args: &[&str]) -> Vec<String> {
        self.top.git(args).stdout.lines().map(str::to_owned).collect()
    }

    pub fn edits_in(&self, commit: &str) -> Edits {
        self.lines(&["ls-tree", "--name-only", commit, "edits/"])
            .iter()
            .map(|path| path[6..].parse().unwrap())
            .collect()
    }

    pub fn in_work_tree(&self) -> Edits {
        let files = fs::read_dir(self.top.root.join("edits")).into_iter().flatten();
        files.map(|file| file.unwrap().file_name().to_str().unwrap().parse().unwrap()).collect()
    }

    pub fn live(&self) -> Edits {
        &self.in_work_tree() | &self.unpushed
    }

    pub fn write_edit(&self, edit: usize) {
        self.top.write(&format!("edits/{edit}"), format!("{edit}\n"));
    }
}
