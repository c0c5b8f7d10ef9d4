//! The keys in the interior pages of a table, which outlive the rows that they were taken from.
//!
//! A separator need only be no less than the rowids before it, and less than those after it. So it can be
//! lowered to the greatest rowid that is left before it.

use std::collections::HashSet;

use crate::error::Result;
use crate::sqlite::Image;
use crate::sqlite::btree::{Page, Pages, malformed};
use crate::sqlite::changeset::write_varint;

/// The first byte of a table's interior page.
const INTERIOR: u8 = 5;
const HEADER: usize = 12;

/// A child page, and the separator after it.
type Cell = (u32, i64);

/// Lowers each separator of a page that is no row's key. `bytes` are the usable ones of page `number` of `file`.
/// A cell that the same page of `sent` has too gives nothing away, and is not looked into.
pub(super) fn lower(file: &Pages, sent: Option<&Image>, number: u32, bytes: &mut [u8]) -> Result<()> {
    // The first page has the file's header here, and only the schema's own rowids.
    if number == 1 || bytes[0] != INTERIOR {
        return Ok(());
    }
    let known = match sent {
        Some(sent) => cells_in(sent, file, number)?,
        None => HashSet::new(),
    };
    let old = cells(&Page::parse(&*bytes, number)?)?;
    let mut new: Vec<Cell> = Vec::with_capacity(old.len());
    for &(child, separator) in &old {
        let greatest = if known.contains(&(child, separator)) { None } else { greatest_rowid(file, child)? };
        // Keys that are out of order stay so, for the check for damage to find.
        let is_in_order = |key: &i64| *key < separator && new.last().is_none_or(|(_, before)| before < key);
        new.push((child, greatest.filter(is_in_order).unwrap_or(separator)));
    }
    if new == old || pack(&new, bytes)? {
        return Ok(());
    }
    // A negative key takes nine bytes. Zero separates the same rows, and takes one.
    for (new, old) in new.iter_mut().zip(&old) {
        if new.1 < 0 && old.1 >= 0 {
            new.1 = 0;
        }
    }
    if pack(&new, bytes)? { Ok(()) } else { Err(malformed()) }
}

fn cells(page: &Page<&[u8]>) -> Result<Vec<Cell>> {
    (0..page.cells).map(|index| Ok((page.child(index)?, page.separator(index)?))).collect()
}

/// The cells of a page of `image`, which has the geometry of `file`. The page may be of any kind there.
fn cells_in(image: &Image, file: &Pages, number: u32) -> Result<HashSet<Cell>> {
    let mut bytes = vec![0; file.geometry.usable as usize];
    image.read(&mut bytes, file.geometry.offset(number))?;
    if bytes[0] != INTERIOR {
        return Ok(HashSet::new());
    }
    // A page that only starts like an interior one has no cells.
    Ok(cells(&Page::parse(&bytes[..], number)?).into_iter().flatten().collect())
}

/// The last rowid at or under a page; `None` if its last leaf is empty.
fn greatest_rowid(file: &Pages, mut number: u32) -> Result<Option<i64>> {
    for _ in 0..=32 {
        let page = file.page(number)?;
        if page.leaf {
            let Some(last) = page.cells.checked_sub(1) else { return Ok(None) };
            return Ok(page.payload(last)?.map(|payload| payload.rowid));
        }
        number = page.child(page.cells)?;
    }
    Err(malformed())
}

/// Gives an interior page these cells, with no space between them. Returns false, having done nothing, if they do not fit.
fn pack(cells: &[Cell], page: &mut [u8]) -> Result<bool> {
    let mut packed = vec![0; page.len()];
    packed[..HEADER].copy_from_slice(&page[..HEADER]);
    let (mut start, pointers_end, mut cell) = (page.len(), HEADER + 2 * cells.len(), Vec::new());
    for (index, (child, separator)) in cells.iter().enumerate() {
        cell.clear();
        cell.extend(child.to_be_bytes());
        write_varint(&mut cell, *separator as u64)?;
        if start < pointers_end + cell.len() {
            return Ok(false);
        }
        start -= cell.len();
        packed[start..][..cell.len()].copy_from_slice(&cell);
        packed[HEADER + 2 * index..][..2].copy_from_slice(&(start as u16).to_be_bytes());
    }
    // The header has the first free block, the start of the cells and the count of fragments.
    packed[1..3].fill(0);
    packed[5..7].copy_from_slice(&(start as u16).to_be_bytes());
    packed[7] = 0;
    page.copy_from_slice(&packed);
    Ok(true)
}
