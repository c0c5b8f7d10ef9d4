//! Reading the changed pages of one b-tree, and checking that each adds up and is in order.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::collections::HashSet;

use super::PageSet;
use super::btree::{Page, Pages, malformed};
use super::record::{Field, Record};
use crate::error::{Error, Result};

/// How the cells of a tree are sorted.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Order {
    Rowid,
    Values {
        columns: Vec<SortColumn>,
        /// How many of the first columns are UNIQUE together; zero if none are.
        unique: usize,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct SortColumn {
    /// Any other collation may be the application's own, even NOCASE.
    pub is_binary: bool,
    pub descending: bool,
}

impl Order {
    /// Whether `first` is certainly not allowed before `second`.
    fn forbids(&self, first: &Record, second: &Record) -> bool {
        let Self::Values { columns, unique } = self else { return first.rowid >= second.rowid };
        let mut has_a_null = false;
        for (at, column) in columns.iter().enumerate() {
            let (Some(a), Some(b)) = (first.field(at), second.field(at)) else { return true };
            let order = a.compare(b);
            if order.is_ne() {
                let is_known = column.is_binary || !matches!((a, b), (Field::Text(_), Field::Text(_)));
                return is_known && order == if column.descending { Ordering::Less } else { Ordering::Greater };
            }
            has_a_null |= matches!(a.canonical(), Field::Null);
            if at + 1 == *unique && !has_a_null {
                return true;
            }
        }
        true
    }

    fn width(&self) -> usize {
        match self {
            Self::Rowid => 0,
            Self::Values { columns, .. } => columns.len(),
        }
    }
}

/// A b-tree, and those of its pages that an earlier version of it does not vouch for.
pub(crate) struct Inspection<'a> {
    pub file: &'a Pages<'a>,
    /// Of a tree that [`Pages::tree`] has accepted.
    pub root: u32,
    pub order: &'a Order,
    pub changed: PageSet,
    /// The file of the other version, and the pages of its tree.
    pub other: Option<(&'a Pages<'a>, PageSet)>,
    /// Gains the overflow pages of the changed pages' cells.
    pub overflow: &'a RefCell<PageSet>,
}

/// The keys between which all keys under a page must lie.
#[derive(Clone, Copy)]
struct Bounds<'r> {
    low: Option<&'r Record>,
    high: Option<&'r Record>,
    /// Whether the other version may have the page between other keys.
    are_new: bool,
}

type Visit<'v> = &'v mut dyn FnMut(&Record) -> Result<()>;

impl Inspection<'_> {
    /// Visits the rows or entries on the changed pages, with at least the first `width` values that each has.
    /// Of the other pages, it reads those on the way, and those next to a changed key.
    pub fn run(&self, width: usize, visit: Visit) -> Result<()> {
        if self.changed.is_empty() {
            return Ok(());
        }
        let bounds = Bounds { low: None, high: None, are_new: false };
        self.descend(self.root, self.file.height(self.root)?, bounds, width.max(self.order.width()), visit)
    }

    fn descend(&self, number: u32, height: u32, bounds: Bounds, width: usize, visit: Visit) -> Result<()> {
        let (page, is_changed) = (self.file.page(number)?, self.changed.contains(number));
        let is_of_its_kind = page.leaf == (height == 0) && page.by_rowid == (*self.order == Order::Rowid);
        if !is_of_its_kind || page.cells == 0 && number != self.root {
            return Err(malformed());
        }
        if is_changed {
            page.check_space()?;
            self.follow_overflow(&page)?;
            self.read_cells(&page, width, visit)?;
        }
        if (is_changed || bounds.are_new) && page.cells > 0 {
            self.check_bounds(&page, bounds)?;
        }
        if page.leaf {
            return Ok(());
        }

        let counterpart = if is_changed { self.counterpart(number)? } else { None };
        let mut known = HashSet::new();
        if let Some(counterpart) = &counterpart {
            // A fault in the other version is not this one's, and only leaves more pages to read.
            known.extend((1..counterpart.cells).filter_map(|index| counterpart.keys_around(index).ok()));
        }
        for index in 0..=page.cells {
            let are_new = if index == 0 || index == page.cells {
                is_changed || bounds.are_new
            } else {
                is_changed && !known.contains(&page.keys_around(index)?)
            };
            let child = page.child(index)?;
            if are_new || self.may_have_changed(child, height - 1)? {
                let low = index.checked_sub(1).map(|before| self.key(&page, before)).transpose()?;
                let high = (index < page.cells).then(|| self.key(&page, index)).transpose()?;
                let bounds = Bounds { low: low.as_ref().or(bounds.low), high: high.as_ref().or(bounds.high), are_new };
                self.descend(child, height - 1, bounds, width, visit)?;
            }
        }
        Ok(())
    }

    /// Whether a page, or one under it, may be among the changed.
    fn may_have_changed(&self, number: u32, height: u32) -> Result<bool> {
        Ok(self.changed.contains(number)
            || height > 1
            || height == 1 && self.changed.contains_any(&*self.file.children(number)?))
    }

    /// The interior page of this number in the other version of the tree.
    fn counterpart(&self, number: u32) -> Result<Option<Page>> {
        let Some((file, _)) = self.other.as_ref().filter(|(_, pages)| pages.contains(number)) else { return Ok(None) };
        match file.page(number) {
            Ok(page) => Ok((!page.leaf).then_some(page)),
            Err(error) if error.is_corrupt() => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn follow_overflow(&self, page: &Page) -> Result<()> {
        let (mut overflow, mut tails) = (self.overflow.borrow_mut(), Vec::new());
        self.file.follow_overflow(page, |number| _ = overflow.insert(number), |(number, _)| tails.push(number))?;
        for number in tails {
            if self.file.next_overflow(number)? != 0 {
                return Err(malformed());
            }
        }
        Ok(())
    }

    fn read_cells(&self, page: &Page, width: usize, visit: Visit) -> Result<()> {
        let (mut previous, mut record) = (Record::default(), Record::default());
        for index in 0..page.cells {
            let has_values = self.read(page, index, width, &mut record)?;
            if index > 0 && self.order.forbids(&previous, &record) {
                return Err(out_of_order());
            }
            if has_values {
                visit(&record)?;
            }
            std::mem::swap(&mut previous, &mut record);
        }
        Ok(())
    }

    fn check_bounds(&self, page: &Page, bounds: Bounds) -> Result<()> {
        let (first, last) = (self.key(page, 0)?, self.key(page, page.cells - 1)?);
        let is_too_high = |high: &Record| match self.order {
            // The key of an interior page may repeat the last rowid under it.
            Order::Rowid => last.rowid > high.rowid,
            Order::Values { .. } => self.order.forbids(&last, high),
        };
        if bounds.low.is_some_and(|low| self.order.forbids(low, &first)) || bounds.high.is_some_and(is_too_high) {
            return Err(out_of_order());
        }
        Ok(())
    }

    fn key(&self, page: &Page, index: usize) -> Result<Record> {
        let mut record = Record::default();
        self.read(page, index, self.order.width(), &mut record)?;
        Ok(record)
    }

    /// Returns false for a cell that is only a rowid.
    fn read(&self, page: &Page, index: usize, width: usize, record: &mut Record) -> Result<bool> {
        let Some(payload) = page.payload(index)? else {
            record.rowid = page.separator(index)?;
            return Ok(false);
        };
        record.read(self.file, &payload, width)?;
        if record.len() < self.order.width() { Err(malformed()) } else { Ok(true) }
    }
}

fn out_of_order() -> Error {
    Error::corrupt("its keys are out of order")
}
