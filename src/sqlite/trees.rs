//! What is known of the trees of an image that never changes. A push walks the same trees several times,
//! in the image, in its forks and in the image that it is compared with.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::page_set::{FewPages, PageSet};
use crate::util::parallel::lock;

/// A tree of fewer pages is as quick to walk again.
const LARGE_TREE: usize = 1024;
const MOST_TREES: usize = 16;
/// The bytes of memory for interior pages: this many, and a thousandth of the image's size.
const LEAST_ROOM: usize = 2 << 20;
/// What an interior page takes besides the list of its children.
const ENTRY_SIZE: usize = 96;

pub(super) struct Trees {
    /// The pages of large trees, by their roots.
    pages: Mutex<Vec<(u32, PageSet)>>,
    branches: Mutex<Branches>,
}

struct Branches {
    /// By an interior page's number, and how many of its bytes were taken to be usable.
    children: HashMap<(u32, u32), Arc<FewPages>>,
    /// How many more bytes they may take.
    room: usize,
}

impl Trees {
    /// For an image of `len` bytes.
    pub fn new(len: u64) -> Self {
        let branches = Branches { children: HashMap::new(), room: LEAST_ROOM + (len / 1000) as usize };
        Self { pages: Mutex::default(), branches: Mutex::new(branches) }
    }

    pub fn pages(&self, root: u32) -> Option<PageSet> {
        lock(&self.pages).iter().find(|(known, _)| *known == root).map(|(_, pages)| pages.clone())
    }

    pub fn keep_pages(&self, root: u32, pages: &PageSet) {
        let mut trees = lock(&self.pages);
        if trees.len() < MOST_TREES && pages.len() >= LARGE_TREE {
            trees.push((root, pages.clone()));
        }
    }

    pub fn children(&self, number: u32, usable: u32) -> Option<Arc<FewPages>> {
        lock(&self.branches).children.get(&(number, usable)).cloned()
    }

    pub fn keep_children(&self, number: u32, usable: u32, children: &Arc<FewPages>) {
        let mut branches = lock(&self.branches);
        if branches.room > 0 && branches.children.insert((number, usable), children.clone()).is_none() {
            branches.room = branches.room.saturating_sub(children.size() + ENTRY_SIZE);
        }
    }

    /// Takes over the interior pages that are known of another image, which has pages of the same size
    /// and the same bytes in all but the `differing` ones.
    pub fn learn_from(&self, other: &Self, differing: &PageSet) {
        let known = lock(&other.branches).children.clone();
        for ((number, usable), children) in known {
            if !differing.contains(number) {
                self.keep_children(number, usable, &children);
            }
        }
    }
}
