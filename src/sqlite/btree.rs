//! The parts of SQLite's file format that say which page holds what.
//!
//! Nothing here trusts the file: whatever does not add up is an error, never a panic or a loop.

use std::ops::{Deref, Range};
use std::sync::Arc;

use super::encoding::{from_utf16, to_utf16};
use super::geometry::Geometry;
use super::page_set::FewPages;
use super::record::{Field, Record};
use super::{Image, PageSet, Value};
use crate::error::{Error, Result};

#[cold]
pub(super) fn malformed() -> Error {
    Error::corrupt("a page is malformed")
}

#[inline]
fn field<const N: usize>(bytes: &[u8], at: usize) -> Result<[u8; N]> {
    bytes.get(at..).and_then(|rest| rest.first_chunk().copied()).ok_or_else(malformed)
}

#[inline]
fn word(bytes: &[u8], at: usize) -> Result<u32> {
    field(bytes, at).map(u32::from_be_bytes)
}

/// Reads SQLite's variable-length integer, and moves `at` past it.
#[inline]
pub(super) fn varint(bytes: &[u8], at: &mut usize) -> Result<u64> {
    let mut next = || field::<1>(bytes, std::mem::replace(at, *at + 1)).map(|[byte]| byte);
    super::changeset::read_varint(&mut next)
}

/// Whether a page other than the first starts like one of a b-tree.
pub(crate) fn is_of_a_tree(page: &[u8]) -> bool {
    matches!(page.first(), Some(2 | 5 | 10 | 13))
}

/// The rowids that a page may hold, both ends included.
pub(crate) type Span = (i64, i64);

/// One page of a b-tree.
pub(crate) struct Page<Bytes = Vec<u8>> {
    /// Without those that are reserved at its end.
    bytes: Bytes,
    header: usize,
    pub(super) leaf: bool,
    /// Whether cells are keyed by rowid, as opposed to being index entries.
    pub(super) by_rowid: bool,
    pub cells: usize,
}

/// A cell's record: what is on the page, and where the rest is.
pub(crate) struct Payload<'p> {
    pub(super) rowid: i64,
    pub(super) local: &'p [u8],
    overflow: u32,
    remaining: u64,
    /// Where its cell ends on the page.
    end: usize,
}

impl<'p> Payload<'p> {
    /// A record that is on no page.
    pub(super) fn whole(record: &'p [u8]) -> Self {
        Self { rowid: 0, local: record, overflow: 0, remaining: 0, end: record.len() }
    }

    pub(super) fn size(&self) -> u64 {
        self.local.len() as u64 + self.remaining
    }
}

/// The last page of a value that overflows, and how many of its bytes are in use.
pub(super) type Tail = (u32, usize);

impl<Bytes: Deref<Target = [u8]>> Page<Bytes> {
    pub(super) fn parse(bytes: Bytes, number: u32) -> Result<Self> {
        let header = if number == 1 { 100 } else { 0 };
        let (leaf, by_rowid) = match field(&bytes, header)? {
            [2] => (false, false),
            [5] => (false, true),
            [10] => (true, false),
            [13] => (true, true),
            _ => return Err(malformed()),
        };
        let cells = u16::from_be_bytes(field(&bytes, header + 3)?).into();
        Ok(Self { bytes, header, leaf, by_rowid, cells })
    }

    /// Where a cell is on the page.
    pub(super) fn extent(&self, index: usize) -> Result<Range<usize>> {
        let start = self.cell(index)?;
        if let Some(payload) = self.payload(index)? {
            return Ok(start..payload.end);
        }
        let mut end = start + 4;
        varint(&self.bytes, &mut end)?;
        Ok(start..end)
    }

    #[inline]
    fn cell(&self, index: usize) -> Result<usize> {
        let pointers = self.header + if self.leaf { 8 } else { 12 };
        Ok(u16::from_be_bytes(field(&self.bytes, pointers + 2 * index)?).into())
    }

    /// An interior page has one more child than cells.
    #[inline]
    pub(super) fn child(&self, index: usize) -> Result<u32> {
        word(&self.bytes, if index < self.cells { self.cell(index)? } else { self.header + 8 })
    }

    /// The rowid in a cell of a table's interior page.
    pub(super) fn separator(&self, index: usize) -> Result<i64> {
        Ok(varint(&self.bytes, &mut (self.cell(index)? + 4))? as i64)
    }

    /// For a child other than the first and the last: the key before it, and its own number with the key after it.
    pub(super) fn keys_around(&self, index: usize) -> Result<(&[u8], &[u8])> {
        let (before, after) = (self.extent(index - 1)?, self.extent(index)?);
        self.bytes.get(before.start + 4..before.end).zip(self.bytes.get(after)).ok_or_else(malformed)
    }

    /// Fails unless its cells, free blocks and fragments fill exactly the space that it gives to cells.
    pub(super) fn check_space(&self) -> Result<()> {
        let short = |at: usize| field(&self.bytes, at).map(|bytes| usize::from(u16::from_be_bytes(bytes)));
        let start = match short(self.header + 5)? {
            0 => 65_536,
            start => start,
        };
        let mut used = usize::from(self.bytes[self.header + 7]);
        for index in 0..self.cells {
            let extent = self.extent(index)?;
            if extent.start < start {
                return Err(malformed());
            }
            // A cell takes at least the room of a free block.
            used += extent.len().max(4);
        }
        let (mut block, mut earliest) = (short(self.header + 1)?, start);
        while block != 0 {
            let size = short(block + 2)?;
            if block < earliest || size < 4 || block + size > self.bytes.len() {
                return Err(malformed());
            }
            used += size;
            (block, earliest) = (short(block)?, block + size);
        }
        let pointers_end = self.header + if self.leaf { 8 } else { 12 } + 2 * self.cells;
        if pointers_end <= start && start + used == self.bytes.len() { Ok(()) } else { Err(malformed()) }
    }

    /// The page numbers on an interior page, which may be past the end of the file.
    fn children(&self) -> Result<FewPages> {
        let mut children = FewPages::default();
        for index in 0..=self.cells {
            match self.child(index)? {
                0 => return Err(malformed()),
                child => children.push(child),
            }
        }
        Ok(children)
    }

    /// `None` on an interior page of a rowid table, which holds no rows.
    pub fn payload(&self, index: usize) -> Result<Option<Payload<'_>>> {
        if self.by_rowid && !self.leaf {
            return Ok(None);
        }
        let mut at = self.cell(index)? + if self.leaf { 0 } else { 4 };
        let size = varint(&self.bytes, &mut at)?;
        let rowid = if self.by_rowid { varint(&self.bytes, &mut at)? as i64 } else { 0 };
        let usable = self.bytes.len() as u64;
        let most = if self.by_rowid { usable - 35 } else { (usable - 12) * 64 / 255 - 23 };
        let least = (usable - 12) * 32 / 255 - 23;
        let local = match size <= most {
            true => size,
            false => Some(least + (size - least) % (usable - 4)).filter(|local| *local <= most).unwrap_or(least),
        };
        let end = at + local as usize;
        let overflow = if local < size { word(&self.bytes, end)? } else { 0 };
        Ok(Some(Payload {
            rowid,
            local: self.bytes.get(at..end).ok_or_else(malformed)?,
            overflow,
            remaining: size - local,
            end: if local < size { end + 4 } else { end },
        }))
    }
}

/// A database image, read as pages.
pub(crate) struct Pages<'i> {
    image: &'i Image,
    pub(super) geometry: Geometry,
    header: [u8; 100],
    pub count: u32,
}

impl<'i> Pages<'i> {
    pub fn new(image: &'i Image) -> Result<Self> {
        let mut header = [0; 100];
        image.read(&mut header, 0)?;
        let geometry = Geometry::of(image)?.ok_or_else(malformed)?;
        let count = u32::try_from(image.len() / u64::from(geometry.size)).map_err(|_| malformed())?;
        Ok(Self { image, geometry, header, count })
    }

    /// Whether equal bytes mean equal rows in both files: same geometry and text encoding.
    pub fn reads_like(&self, other: &Self) -> bool {
        let traits = |file: &Pages| (file.geometry.size, file.geometry.usable, word(&file.header, 56).ok());
        traits(self) == traits(other)
    }

    fn read(&self, number: u32, length: u32) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length as usize];
        self.image.read(&mut bytes, u64::from(self.checked(number)? - 1) * u64::from(self.geometry.size))?;
        Ok(bytes)
    }

    #[inline]
    fn checked(&self, number: u32) -> Result<u32> {
        if (1..=self.count).contains(&number) { Ok(number) } else { Err(malformed()) }
    }

    pub fn page(&self, number: u32) -> Result<Page> {
        Page::parse(self.read(number, self.geometry.usable)?, number)
    }

    /// Every leaf is at the same depth, so one descent tells how far down the leaves are.
    pub(super) fn height(&self, root: u32) -> Result<u32> {
        let (mut height, mut page) = (0, self.page(root)?);
        while !page.leaf {
            (height, page) = (height + 1, self.page(page.child(0)?)?);
            if height > 32 {
                return Err(malformed());
            }
        }
        Ok(height)
    }

    fn interior(&self, number: u32) -> Result<Page> {
        Some(self.page(number)?).filter(|page| !page.leaf).ok_or_else(malformed)
    }

    /// Remembers the interior pages among `bytes`, which are the image's from the start of a page at `offset`,
    /// so that walks need not read them. A page that only looks like one is never asked for.
    pub fn note_interior_pages(&self, bytes: &[u8], offset: u64) {
        let Some(trees) = self.image.trees() else { return };
        let Geometry { size, usable, .. } = self.geometry;
        let first = (offset / u64::from(size)) as u32 + 1;
        for (number, bytes) in (first..=self.count).zip(bytes.chunks_exact(size as usize)) {
            if matches!(bytes[0], 2 | 5)
                && let Ok(page) = Page::parse(&bytes[..usable as usize], number)
                && !page.leaf
                && let Ok(children) = page.children()
            {
                trees.keep_children(number, usable, &Arc::new(children));
            }
        }
    }

    /// As [`Page::children`], from memory where that is possible.
    pub(super) fn children(&self, number: u32) -> Result<Arc<FewPages>> {
        let (trees, usable) =
            (self.image.trees_holding(self.checked(number)?, self.geometry.size), self.geometry.usable);
        if let Some(known) = trees.and_then(|trees| trees.children(number, usable)) {
            return Ok(known);
        }
        let children = Arc::new(self.interior(number)?.children()?);
        if let Some(trees) = trees {
            trees.keep_children(number, usable, &children);
        }
        Ok(children)
    }

    /// The pages of a tree, for which only the interior ones are read.
    pub fn tree(&self, root: u32) -> Result<PageSet> {
        if let Some(known) = self.image.trees().and_then(|trees| trees.pages(root)) {
            return Ok(known);
        }
        let (mut seen, mut level) = (PageSet::default(), vec![self.checked(root)?]);
        seen.insert(root);
        for height in (1..=self.height(root)?).rev() {
            for number in std::mem::take(&mut level) {
                let children = self.children(number)?;
                if children.highest > self.count || !seen.add_few(&children) {
                    return Err(malformed());
                }
                if height > 1 {
                    level.extend(children.iter());
                }
            }
        }
        if let Some(trees) = self.image.trees() {
            trees.keep_pages(root, &seen);
        }
        Ok(seen)
    }

    /// Visits each page of a tree in key order, parents first, reading only the interior ones. A
    /// span comes with each leaf.
    pub fn walk(&self, root: u32, visit: impl FnMut(u32, Option<Span>) -> Result<()>) -> Result<()> {
        self.walk_among(root, &self.tree(root)?, visit)
    }

    /// As [`Pages::walk`], for the `wanted` pages of a tree that [`Pages::tree`] has accepted.
    pub fn walk_among(
        &self,
        root: u32,
        wanted: &PageSet,
        mut visit: impl FnMut(u32, Option<Span>) -> Result<()>,
    ) -> Result<()> {
        self.descend(root, self.height(root)?, (i64::MIN, i64::MAX), wanted, &mut visit)
    }

    fn descend(
        &self,
        number: u32,
        height: u32,
        span: Span,
        wanted: &PageSet,
        visit: &mut impl FnMut(u32, Option<Span>) -> Result<()>,
    ) -> Result<()> {
        if wanted.contains(number) {
            visit(number, (height == 0).then_some(span))?;
        }
        if height == 0 {
            return Ok(());
        }
        if height == 1 && !wanted.contains(number) && !wanted.contains_any(&*self.children(number)?) {
            return Ok(());
        }
        let page = self.interior(number)?;
        let mut low = span.0;
        for index in 0..page.cells {
            let high = if page.by_rowid { page.separator(index)? } else { low };
            if high < low.saturating_sub(1) || high > span.1 {
                return Err(malformed());
            }
            self.descend(page.child(index)?, height - 1, (low, high), wanted, visit)?;
            low = if page.by_rowid { high.saturating_add(1) } else { low };
        }
        self.descend(page.child(page.cells)?, height - 1, (low, span.1), wanted, visit)
    }

    /// Fails unless a page starts like one of a b-tree.
    pub fn check_kind(&self, number: u32) -> Result<()> {
        if number == 1 || is_of_a_tree(&self.read(number, 1)?) { Ok(()) } else { Err(malformed()) }
    }

    /// Visits, in key order, the entries on the wanted pages of an index that [`Pages::tree`] has
    /// accepted. `depth` is 0 at the root. Returns the tree's height.
    pub fn entries(
        &self,
        number: u32,
        depth: u32,
        wanted: &impl Fn(u32) -> bool,
        visit: &mut impl FnMut(&Payload) -> Result<()>,
    ) -> Result<u32> {
        let (page, mut below) = (Some(self.page(number)?).filter(|_| depth <= 32).ok_or_else(malformed)?, None);
        for index in 0..=page.cells {
            if !page.leaf {
                let child = page.child(index)?;
                if below != Some(0) || wanted(child) {
                    below = Some(self.entries(child, depth + 1, wanted, visit)?);
                }
            }
            if index < page.cells && wanted(number) {
                page.payload(index)?.map_or(Ok(()), |payload| visit(&payload))?;
            }
        }
        Ok(below.map_or(0, |height| height + 1))
    }

    /// Visits the overflow pages of every cell of a b-tree page.
    pub fn overflow(&self, number: u32, visit: impl FnMut(u32)) -> Result<()> {
        self.follow_overflow(&self.page(number)?, visit, |_| {})
    }

    /// As [`Pages::overflow`], and also visits the tail of each value.
    pub(super) fn follow_overflow(
        &self,
        page: &Page<impl Deref<Target = [u8]>>,
        mut visit: impl FnMut(u32),
        mut visit_tail: impl FnMut(Tail),
    ) -> Result<()> {
        let (mut budget, room) = (self.count, u64::from(self.geometry.usable) - 4);
        for index in 0..page.cells {
            let Some(payload) = page.payload(index)? else { break };
            let (mut next, mut remaining) = (payload.overflow, payload.remaining);
            while remaining > 0 {
                budget = budget.checked_sub(1).ok_or_else(malformed)?;
                visit(self.checked(next)?);
                if remaining <= room {
                    visit_tail((next, 4 + remaining as usize));
                    break;
                }
                (next, remaining) = (self.next_overflow(next)?, remaining - room);
            }
        }
        Ok(())
    }

    /// The page that an overflow page leads to, which is zero for the last of a value.
    pub(super) fn next_overflow(&self, number: u32) -> Result<u32> {
        word(&self.read(number, 4)?, 0)
    }

    /// Visits the pages that hold no data: free ones, pointer maps and the lock-byte page.
    pub fn spare(&self, mut visit: impl FnMut(u32)) -> Result<()> {
        visit(self.geometry.lock_byte_page());
        (2..=self.count).filter(|number| self.geometry.is_a_pointer_map(*number)).for_each(&mut visit);
        self.free_list(|number, _| visit(number))
    }

    /// Visits the free pages, each with how many of its bytes list others.
    pub(super) fn free_list(&self, mut visit: impl FnMut(u32, usize)) -> Result<()> {
        let (mut trunk, mut seen) = (word(&self.header, 32)?, PageSet::default());
        while trunk != 0 {
            let bytes = self.read(trunk, self.geometry.usable)?;
            if !seen.insert(trunk) {
                return Err(malformed());
            }
            let leaves = word(&bytes, 4)? as usize;
            for index in 0..leaves {
                visit(self.checked(word(&bytes, 8 + 4 * index)?)?, 0);
            }
            visit(trunk, 8 + 4 * leaves);
            trunk = word(&bytes, 0)?;
        }
        Ok(())
    }

    /// The first `columns` values of a record, with text in the database's own encoding.
    pub fn leading_values(&self, payload: &Payload, columns: usize) -> Result<Vec<Value>> {
        let mut record = Record::default();
        record.read(self, payload, columns)?;
        if record.len() < columns {
            return Err(malformed());
        }
        Ok(record.fields().map(Field::to_value).collect())
    }

    /// Puts the first `length` bytes of a record in `bytes`. It must have that many.
    #[inline]
    pub(super) fn read_payload(&self, payload: &Payload, length: usize, bytes: &mut Vec<u8>) -> Result<()> {
        bytes.clear();
        bytes.extend_from_slice(&payload.local[..length.min(payload.local.len())]);
        if length as u64 > self.image.len() {
            return Err(malformed());
        }
        let mut next = payload.overflow;
        while bytes.len() < length {
            let page = self.read(next, self.geometry.usable)?;
            bytes.extend_from_slice(&page[4..page.len().min(4 + length - bytes.len())]);
            next = word(&page, 0)?;
        }
        Ok(())
    }

    /// A value from a record as a statement would give it, with text as UTF-8.
    pub fn as_read(&self, value: Value) -> Value {
        match (value, self.utf16_order()) {
            (Value::Text(text), Some(is_big_endian)) => Value::Text(from_utf16(&in_order(text, is_big_endian))),
            (value, _) => value,
        }
    }

    /// The reverse of [`Pages::as_read`].
    pub fn as_stored(&self, value: Value) -> Value {
        match (value, self.utf16_order()) {
            (Value::Text(text), Some(is_big_endian)) => {
                let units = to_utf16(&text).into_iter().skip(1).flat_map(u16::to_ne_bytes);
                Value::Text(in_order(units.collect(), is_big_endian))
            }
            (value, _) => value,
        }
    }

    /// Whether text is big-endian; `None` if it is UTF-8.
    fn utf16_order(&self) -> Option<bool> {
        matches!(self.header[59], 2 | 3).then_some(self.header[59] == 3)
    }

    /// Every rowid of a table in order, for the table whose rowids SQL cannot name.
    pub fn rowids(&self, root: u32) -> Result<Vec<i64>> {
        let mut rowids = Vec::new();
        self.walk(root, |number, _| {
            let page = self.page(number)?;
            for index in 0..page.cells {
                rowids.extend(page.payload(index)?.map(|payload| payload.rowid));
            }
            Ok(())
        })?;
        Ok(rowids)
    }
}

/// Swaps the bytes of UTF-16 text, unless the machine has the given byte order.
fn in_order(mut text: Vec<u8>, is_big_endian: bool) -> Vec<u8> {
    if is_big_endian != cfg!(target_endian = "big") {
        text.as_chunks_mut::<2>().0.iter_mut().for_each(|unit| unit.reverse());
    }
    text
}
