//! Turning a comparison into a changeset, and proving it.

mod encoder;
mod proof;

pub(crate) use encoder::Writer;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Mutex;

use self::encoder::{Encoder, Written};
use self::proof::Proof;
use super::{Comparison, Counts};
use crate::error::{Error, Result};
use crate::sqlite::Spool;
use crate::sqlite::changeset::{COUNTERS, Section};

/// A changeset that is known to turn the old state into the new.
pub(crate) struct Changeset {
    pub bytes: Spool,
    pub tables: BTreeMap<String, Counts>,
    pub writers: BTreeMap<String, Writer>,
}

impl Changeset {
    /// One that changes nothing. It has a pseudo-table's heading, since some stores mishandle an empty object.
    pub fn empty(scratch: &Path) -> Result<Self> {
        let mut bytes = Spool::new(scratch);
        Section::pseudo(COUNTERS, 2).write(&mut bytes)?;
        Ok(Self { bytes, tables: BTreeMap::new(), writers: BTreeMap::new() })
    }
}

pub(crate) enum Encoded {
    Same,
    Proven(Changeset),
    SchemaDiffers,
    /// It would be larger than the limit.
    TooLarge,
    /// No changeset reproduces the new state, for this reason.
    Inexpressible(Error),
}

impl Comparison<'_> {
    /// The changeset from the old state to the new, of at most `limit` bytes, for this clone's own use.
    pub fn changeset(&self, limit: u64) -> Result<Encoded> {
        self.encode(limit, &Writer::own("it stays in this clone"))
    }

    /// As [`Comparison::changeset`], for others to read. The Session extension writes every table that
    /// it can carry exactly.
    pub fn changeset_to_publish(&self, limit: u64) -> Result<Encoded> {
        self.encode(limit, &Writer::Extension)
    }

    fn encode(&self, limit: u64, preferred: &Writer) -> Result<Encoded> {
        if !self.schema_changes().is_empty() {
            return Ok(Encoded::SchemaDiffers);
        }
        let mut exceptions = BTreeMap::new();
        loop {
            let mut encoder = Encoder::new(self.new.state.image.scratch(), limit);
            let tables = match self.write_tables(&mut encoder, preferred, &exceptions) {
                Err(_) if encoder.too_large => return Ok(Encoded::TooLarge),
                // A corrupt database must not be taken for one that needs a snapshot.
                Err(error) if error.is_about_content() && !error.is_corrupt() => {
                    return Ok(Encoded::Inexpressible(error));
                }
                outcome => outcome?,
            };
            let counters_differ = encoder.counters(self)?;
            if tables.is_empty() && !counters_differ {
                return Ok(Encoded::Same);
            }
            let bytes = Mutex::new(encoder.out);
            let proof =
                Proof { bytes: &bytes, old: &self.old.state.image, new: &self.new.state.image, tables: &tables };
            let refused = match proof.run() {
                Err(error) if error.is_about_content() => return Ok(Encoded::Inexpressible(error)),
                outcome => outcome?,
            };
            if refused.is_empty() {
                return Ok(Encoded::Proven(Changeset {
                    bytes: bytes.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner),
                    tables: tables.iter().map(|(name, table)| (name.clone(), table.counts)).collect(),
                    writers: tables.into_iter().map(|(name, table)| (name, table.writer)).collect(),
                }));
            }
            exceptions.extend(refused.into_iter().map(|(name, because)| (name, Writer::Own { because })));
        }
    }

    /// Writes each table that changed, with the `preferred` writer unless it has an exception.
    fn write_tables(
        &self,
        encoder: &mut Encoder,
        preferred: &Writer,
        exceptions: &BTreeMap<String, Writer>,
    ) -> Result<BTreeMap<String, Written>> {
        let mut tables = BTreeMap::new();
        for name in self.tables() {
            let Some(table) = self.new.table(name)? else { continue };
            let written = encoder.table(self, &table, exceptions.get(name).unwrap_or(preferred).clone())?;
            if written.counts.total() > 0 {
                tables.insert(name.to_owned(), written);
            }
        }
        Ok(tables)
    }
}
