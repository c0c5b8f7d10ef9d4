//! What `ANALYZE` has noted of rows that are gone.
//!
//! A sample in `sqlite_stat4` is a copy of an index entry. It stays when its row is deleted, and under the old
//! name when its table is renamed. So a sample is kept only if it is found in its index, whatever the names say.

use std::cmp::Ordering;

use crate::error::Result;
use crate::sqlite::btree::{Pages, Payload, malformed};
use crate::sqlite::record::{Field, Record};
use crate::sqlite::{Image, State, Value, quote};

/// The rows of `sqlite_stat1` whose table has been renamed. They count the rows of a table that may now be local.
const MISNAMED_COUNTS: &str = "SELECT rowid FROM main.sqlite_stat1
    WHERE lower(tbl) NOT IN (SELECT lower(name) FROM main.sqlite_schema WHERE type = 'table')
    OR (lower(idx) IN (SELECT lower(name) FROM main.sqlite_schema WHERE type = 'index')
        AND (lower(tbl), lower(idx)) NOT IN (SELECT lower(tbl_name), lower(name) FROM main.sqlite_schema))";

/// The same database without the statistics that its rows do not bear out.
pub(crate) fn without_stale(image: &Image) -> Result<Image> {
    let state = State::open(image.clone())?;
    let mut stale = Vec::new();
    for table in state.statistics()? {
        let rowids = match table.as_str() {
            "sqlite_stat1" => first_values(&state, MISNAMED_COUNTS)?,
            "sqlite_stat4" => stale_samples(&state)?,
            // No SQLite since 3.30 reads the samples in the other two.
            _ => first_values(&state, &format!("SELECT rowid FROM main.{}", quote(&table)))?,
        };
        if !rowids.is_empty() {
            stale.push((table, rowids));
        }
    }
    if stale.is_empty() {
        return Ok(image.clone());
    }
    let edited = state.edited(|conn| {
        for (table, rowids) in &stale {
            let mut delete = conn.prepare(&format!("DELETE FROM main.{} WHERE rowid = ?", quote(table)))?;
            rowids.iter().try_for_each(|rowid| delete.run([rowid]))?;
        }
        Ok(())
    })?;
    Ok(edited.image)
}

fn first_values(state: &State, query: &str) -> Result<Vec<Value>> {
    Ok(state.conn.rows(query, &[])?.into_iter().flatten().collect())
}

/// The rowids of the samples that their indexes lack.
fn stale_samples(state: &State) -> Result<Vec<Value>> {
    let (file, mut stale) = (Pages::new(&state.image)?, Vec::new());
    let mut samples = state.conn.prepare("SELECT rowid, idx, sample FROM main.sqlite_stat4")?;
    let mut last: Option<(Value, Option<Index>)> = None;
    while let Some(row) = samples.next_row()? {
        if last.as_ref().is_none_or(|(name, _)| *name != row[1]) {
            last = Some((row[1].clone(), Index::named(state, &row[1])?));
        }
        let is_found = match (&last, &row[2]) {
            (Some((_, Some(index))), Value::Blob(sample)) => index.has(&file, sample)?,
            _ => false,
        };
        if !is_found {
            stale.push(row[0].clone());
        }
    }
    Ok(stale)
}

/// An index, or a WITHOUT ROWID table.
struct Index {
    root: u32,
    /// Each column's collation in upper case, and whether it descends.
    columns: Vec<(String, bool)>,
}

impl Index {
    fn named(state: &State, name: &Value) -> Result<Option<Self>> {
        let sql = "SELECT rootpage FROM main.sqlite_schema WHERE name = ? COLLATE NOCASE AND rootpage > 0";
        let root = state.conn.value(sql, std::slice::from_ref(name))?.integer();
        let Some(root) = root.and_then(|root| u32::try_from(root).ok()) else { return Ok(None) };
        let parts = state.conn.rows(&format!("PRAGMA main.index_xinfo({})", quote(&name.name())), &[])?;
        let column = |part: &Vec<Value>| (part[4].name().to_ascii_uppercase(), part[3].integer() == Some(1));
        Ok((!parts.is_empty()).then(|| Self { root, columns: parts.iter().map(column).collect() }))
    }

    /// Whether an entry starts with exactly the values of `sample`. The search may miss one under a collation of
    /// the application's, which costs only that sample.
    fn has(&self, file: &Pages, sample: &[u8]) -> Result<bool> {
        let (mut wanted, mut entry) = (Record::default(), Record::default());
        // This reads no page, so it fails only for bytes that are no record.
        if wanted.read(file, &Payload::whole(sample), usize::MAX).is_err() || wanted.len() == 0 {
            return Ok(false);
        }
        let mut number = self.root;
        for _ in 0..=32 {
            let page = file.page(number)?;
            let (mut low, mut high) = (0, page.cells);
            while low < high {
                let middle = low.midpoint(high);
                entry.read(file, &page.payload(middle)?.ok_or_else(malformed)?, wanted.len())?;
                match self.order(file, &entry, &wanted) {
                    Ordering::Less => low = middle + 1,
                    Ordering::Greater => high = middle,
                    Ordering::Equal => {
                        let mut pairs = entry.fields().zip(wanted.fields());
                        return Ok(entry.len() == wanted.len() && pairs.all(|(a, b)| a.compare(b).is_eq()));
                    }
                }
            }
            if page.leaf {
                return Ok(false);
            }
            number = page.child(low)?;
        }
        Err(malformed())
    }

    fn order(&self, file: &Pages, a: &Record, b: &Record) -> Ordering {
        for ((a, b), (collation, descends)) in a.fields().zip(b.fields()).zip(&self.columns) {
            let order = Field::of(&sort_key(file, a, collation)).compare(Field::of(&sort_key(file, b, collation)));
            if order.is_ne() {
                return if *descends { order.reverse() } else { order };
            }
        }
        Ordering::Equal
    }
}

/// A value that sorts under BINARY as `field` does under one of SQLite's own collations.
fn sort_key(file: &Pages, field: Field, collation: &str) -> Value {
    if collation == "BINARY" {
        return field.to_value();
    }
    let mut value = file.as_read(field.to_value());
    match (&mut value, collation) {
        (Value::Text(text), "NOCASE") => text.make_ascii_lowercase(),
        (Value::Text(text), "RTRIM") => {
            text.truncate(text.iter().rposition(|byte| *byte != b' ').map_or(0, |at| at + 1))
        }
        _ => {}
    }
    value
}
