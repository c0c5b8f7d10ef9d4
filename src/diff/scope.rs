//! From the pages that differ to the rows that may.
//!
//! A page that is in a table's tree in both files, with the same bytes and the same overflow pages,
//! holds the same rows in both. Every other page of the tree is suspect. That is true of any two
//! files; a shared layout only makes the suspects few.

use std::collections::HashMap;

use super::Side;
use crate::error::Result;
use crate::sqlite::btree::{Pages, Span};
use crate::sqlite::tokens::Definition;
use crate::sqlite::{Keying, Kind, PageSet};

/// Past this many separate ranges, a table is compared whole, which keeps memory flat.
const MAX_RANGES: usize = 200_000;

pub(super) enum Scope {
    Nowhere,
    /// Sorted ranges of rowids that do not touch.
    Rowids(Vec<Span>),
    /// The suspect pages of a WITHOUT ROWID table, in the old file and in the new.
    Pages(Vec<u32>, Vec<u32>),
    Everywhere,
}

pub(super) fn find(old: &Side, new: &Side, differing: &PageSet) -> Result<HashMap<String, Scope>> {
    let files = [Pages::new(&old.state.image)?, Pages::new(&new.state.image)?];
    if !files[0].reads_like(&files[1]) {
        return Ok(HashMap::new());
    }
    let (suspect, touched) = suspects(&files, [&old.schema.roots, &new.schema.roots], differing)?;
    let mut scopes = HashMap::new();
    for after in new.schema.of_kind(Kind::Table) {
        let Some(before) = old.schema.counterpart(after).filter(|before| before.kind == Kind::Table) else { continue };
        // Equal records are equal rows only under the same definition, give or take added columns.
        if before.sql != after.sql
            && Definition::parse(&before.sql).columns_added_by(&Definition::parse(&after.sql)).is_none()
        {
            continue;
        }
        let scope = if before.root == after.root && !touched.contains(before.root) {
            Scope::Nowhere
        } else {
            match new.table(&after.name)? {
                Some(table) if table.keying != Keying::Clustered && table.rowid_name.is_some() => {
                    rowid_ranges(suspect_pages(&files, [before.root, after.root], &suspect)?)
                }
                Some(table)
                    if table.keying == Keying::Clustered
                        && table.key.iter().all(|part| part.collation == "BINARY")
                        && new.schema.header.encoding == "UTF-8" =>
                {
                    let numbers = |pages: Vec<(u32, _)>| pages.into_iter().map(|(number, _)| number).collect();
                    suspect_pages(&files, [before.root, after.root], &suspect)?
                        .map_or(Scope::Everywhere, |[old, new]| Scope::Pages(numbers(old), numbers(new)))
                }
                _ => Scope::Everywhere,
            }
        };
        scopes.insert(after.name.clone(), scope);
    }
    Ok(scopes)
}

/// The pages that differ, with those whose overflow pages do; and the roots of the old file's trees
/// that have any.
pub(super) fn suspects(files: &[Pages; 2], roots: [&[u32]; 2], differing: &PageSet) -> Result<(PageSet, PageSet)> {
    // A value overwritten in place changes only an overflow page, and nothing leads from that to
    // its row. The first changed page of such a chain has that same role in both files, so any page
    // with another role in either file can be ruled out. Usually none is left.
    let (mut unexplained, mut touched) = (differing.clone(), PageSet::default());
    let shared = files[0].count.min(files[1].count);
    differing.iter().filter(|number| *number > shared).for_each(|number| unexplained.remove(number));
    let mut in_trees = [PageSet::default(), PageSet::default()];
    for (side, file) in files.iter().enumerate() {
        for &root in roots[side] {
            if differing.is_empty() || side == 1 && unexplained.is_empty() {
                break;
            }
            let changed = file.tree(root)?.intersection(differing);
            if side == 0 && !changed.is_empty() {
                touched.insert(root);
            }
            unexplained.remove_all(&changed);
            in_trees[side].add_all(&changed);
        }
    }
    for (file, changed) in files.iter().zip(&in_trees) {
        if !unexplained.is_empty() {
            file.spare(|number| unexplained.remove(number))?;
        }
        if !unexplained.is_empty() {
            changed.iter().try_for_each(|number| file.overflow(number, |page| unexplained.remove(page)))?;
        }
    }

    let mut suspect = differing.clone();
    let mut left = unexplained.len();
    for &root in roots[0] {
        if left == 0 {
            break;
        }
        files[0].walk(root, |number, _| {
            if left == 0 || differing.contains(number) {
                return Ok(());
            }
            files[0].overflow(number, |page| {
                if unexplained.contains(page) {
                    unexplained.remove(page);
                    left -= 1;
                    suspect.insert(number);
                    touched.insert(root);
                }
            })
        })?;
    }
    Ok((suspect, touched))
}

type Suspects = Option<[Vec<(u32, Option<Span>)>; 2]>;

/// The suspect pages of a table in each file, in key order; `None` if there are too many.
fn suspect_pages(files: &[Pages; 2], roots: [u32; 2], suspect: &PageSet) -> Result<Suspects> {
    let trees = [files[0].tree(roots[0])?, files[1].tree(roots[1])?];
    let mut unchanged = trees[0].intersection(&trees[1]);
    unchanged.remove_all(suspect);
    let mut found = [Vec::new(), Vec::new()];
    for (side, mut wanted) in trees.into_iter().enumerate() {
        wanted.remove_all(&unchanged);
        if wanted.len() > MAX_RANGES {
            return Ok(None);
        }
        files[side].walk_among(roots[side], &wanted, |number, span| {
            found[side].push((number, span));
            Ok(())
        })?;
    }
    Ok(Some(found))
}

fn rowid_ranges(suspects: Suspects) -> Scope {
    let Some(suspects) = suspects else { return Scope::Everywhere };
    let mut ranges: Vec<Span> = suspects.into_iter().flatten().filter_map(|(_, span)| span).collect();
    ranges.sort_unstable();
    ranges.dedup_by(|next, kept| {
        let joins = next.0 <= kept.1.saturating_add(1);
        if joins {
            kept.1 = kept.1.max(next.1);
        }
        joins
    });
    Scope::Rowids(ranges)
}
