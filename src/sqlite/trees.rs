//! What walks have found in an image that never changes. A push walks the same trees several times,
//! in the image and in its forks.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::PageSet;
use crate::util::parallel::lock;

/// A tree of fewer pages is as quick to walk again.
const LARGE_TREE: usize = 1024;
const MOST_TREES: usize = 16;
/// These take 2 MiB.
const MOST_CHILDREN: usize = 1 << 19;

#[derive(Default)]
pub(super) struct Trees {
    /// The pages of large trees, by their roots.
    pages: Mutex<Vec<(u32, PageSet)>>,
    branches: Mutex<Branches>,
}

#[derive(Default)]
struct Branches {
    /// By an interior page's number, and how many of its bytes were taken to be usable.
    children: HashMap<(u32, u32), Arc<[u32]>>,
    total: usize,
}

impl Trees {
    pub fn pages(&self, root: u32) -> Option<PageSet> {
        lock(&self.pages).iter().find(|(known, _)| *known == root).map(|(_, pages)| pages.clone())
    }

    pub fn keep_pages(&self, root: u32, pages: &PageSet) {
        let mut trees = lock(&self.pages);
        if trees.len() < MOST_TREES && pages.len() >= LARGE_TREE {
            trees.push((root, pages.clone()));
        }
    }

    pub fn children(&self, number: u32, usable: u32) -> Option<Arc<[u32]>> {
        lock(&self.branches).children.get(&(number, usable)).cloned()
    }

    pub fn keep_children(&self, number: u32, usable: u32, children: &Arc<[u32]>) {
        /// What an entry takes besides its children, counted in children.
        const OVERHEAD: usize = 16;
        let mut branches = lock(&self.branches);
        if branches.total < MOST_CHILDREN {
            branches.total += children.len() + OVERHEAD;
            branches.children.insert((number, usable), children.clone());
        }
    }
}
