//! Checking that no two long values, or a value and a tree, have a page in common.
//!
//! A wrong link to an overflow page leaves the right page with no owner. Some sound databases have such
//! pages too, so one is only a reason to follow every link.

use super::Damage;
use crate::error::Result;
use crate::sqlite::PageSet;
use crate::sqlite::btree::Pages;

/// `owned` are overflow pages that cells are known to lead to. Each of the `wanted` should have a use.
pub(super) fn check(file: &Pages, roots: &[u32], mut wanted: PageSet, owned: &PageSet) -> Result<Option<Damage>> {
    wanted.remove_all(owned);
    let mut trees = PageSet::default();
    for root in roots {
        trees.add_all(&file.tree(*root)?);
    }
    wanted.remove_all(&trees);
    let has_any = |pages: &PageSet| pages.iter().any(|number| number <= file.count);
    if has_any(&wanted) {
        file.spare(|number| wanted.remove(number))?;
    }
    if !has_any(&wanted) {
        return Ok(None);
    }
    let (mut used, mut twice) = (trees.clone(), None);
    let mut claim = |number: u32| {
        if !used.insert(number) {
            twice = Some(number);
        }
    };
    file.spare(&mut claim)?;
    for number in trees.iter() {
        file.overflow(number, &mut claim)?;
    }
    Ok(twice.map(|page| Damage::SharedPage { page }))
}
