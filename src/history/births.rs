//! Reading the births of a state's rows from the entries of its line.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::BufRead;
use std::rc::Rc;

use super::graph::Graph;
use super::holdings::Step;
use super::line::{Line, Node};
use crate::chain::PushId;
use crate::diff::{Comparison, NewIds};
use crate::error::{Cause, Error, Result};
use crate::manifest::MergeRecord;
use crate::merge::{Arrivals, Births, IdMap, Origins, Renumbering, unspell};
use crate::sqlite::Value;
use crate::sqlite::changeset::{Change, ROWIDS, Reader};
use crate::states::{States, rebuild};

/// Works out births for the states of one merge.
pub(crate) struct Registry<'a> {
    graph: &'a Graph<'a>,
    states: &'a States<'a>,
    /// The states that all lines of the merge have. A birth among those is the same in every one, so
    /// an entry that does not list its births is not worth reading a blob for.
    common: HashSet<PushId>,
    worked_out: RefCell<HashMap<PushId, Option<Rc<Listed>>>>,
    /// A blob that was needed and is gone.
    missing: RefCell<Option<Error>>,
}

/// What one entry did to ids.
struct Listed {
    renamed: BTreeMap<String, String>,
    tables: BTreeMap<String, Arrivals>,
}

impl<'a> Registry<'a> {
    pub fn new(graph: &'a Graph<'a>, states: &'a States<'a>, lines: &[&Line]) -> Self {
        let on_all = |id: &PushId| lines.iter().all(|line| line.has(*id));
        let common = lines.iter().take(1).flat_map(|line| &line.nodes).map(|node| node.id).filter(on_all).collect();
        Self { graph, states, common, worked_out: RefCell::default(), missing: RefCell::default() }
    }

    pub fn of(&self, tip: PushId) -> Result<Births> {
        let line = self.graph.line(tip);
        let root = line.root();
        let is_first_push = root.entry.follows.is_none();
        let mut births = Births::since(if is_first_push { root.id } else { PushId::EARLIER });
        for node in line.nodes.iter().rev().skip(1) {
            births.known.insert(node.id);
            births.known.extend(Step::of(self.graph, node).added);
            if let Some(listed) = self.listed(node)? {
                births.rename(&listed.renamed);
                for (table, arrivals) in &listed.tables {
                    births.add(table, arrivals);
                }
            }
        }
        Ok(births)
    }

    /// Fails if some births could not be worked out. A merge of two descendants of its base can do
    /// without them, and no other can.
    pub fn check_complete(&self) -> Result<()> {
        match self.missing.take() {
            Some(error) => Err(Error::stopped(
                format!("cannot merge: history does not tell which rows are the same on both sides, because {error}"),
                "Put that blob back with `db fsck --repair` in a clone that has it. Or save one side's changes with `db diff --sql`, take the other side, and make them again.",
            )),
            None => Ok(()),
        }
    }

    fn listed(&self, node: &Node) -> Result<Option<Rc<Listed>>> {
        if let Some(known) = self.worked_out.borrow().get(&node.id) {
            return Ok(known.clone());
        }
        // Noted first, so that records which name each other cannot loop.
        self.worked_out.borrow_mut().insert(node.id, None);
        let listed = match &node.entry.ids {
            Some(ids) => Some(parse(node, ids)?),
            None if self.common.contains(&node.id) => None,
            None => match self.read_blobs(node) {
                Err(error) if matches!(error.cause(), Cause::BlobMissing { .. }) => {
                    self.missing.replace(Some(error));
                    None
                }
                outcome => outcome?,
            },
        };
        let listed = listed.map(Rc::new);
        self.worked_out.borrow_mut().insert(node.id, listed.clone());
        Ok(listed)
    }

    /// For an entry that does not list its births: one of Stencila's or of an earlier `db`, or one
    /// that had too many.
    fn read_blobs(&self, node: &Node) -> Result<Option<Listed>> {
        let Some(parent) = self.graph.parent(node) else { return Ok(None) };
        let new_ids = if node.is_snapshot() {
            let (before, after) = (self.states.get(&parent.chain())?, self.states.get(&node.chain())?);
            Comparison::new(&before, &after)?.new_ids(None)?
        } else {
            inserted_by(rebuild::open_changeset(self.graph.db.workspace, &node.blob())?)?
        };
        let (source, renumbered) = match node.entry.merged.first() {
            Some(record) => (self.births_taken_by(record)?, unspell(&record.renumbered)?),
            None => (Births::since(node.id), Renumbering::new()),
        };
        let origins = Origins::all_from(source);
        Ok(Some(Listed { tables: origins.arrivals(&new_ids, &renumbered), renamed: new_ids.renamed }))
    }

    /// The births of the state that a merge took in. If no manifest has that state any more, they
    /// are those of the latest before it that one has, and its own name stands for all the rest.
    fn births_taken_by(&self, record: &MergeRecord) -> Result<Births> {
        let Some(tip) = record.from.first() else { return Ok(Births::default()) };
        if self.graph.with_short_digest(tip).is_none() {
            self.graph.read_git()?;
        }
        if let Some(node) = self.graph.with_short_digest(tip) {
            return self.of(node.id);
        }
        let earlier = record.from.iter().find_map(|short| self.graph.with_short_digest(short));
        let births = earlier.map(|node| self.of(node.id)).transpose()?.unwrap_or_default();
        Ok(births.with_oldest(tip.parse().unwrap_or(PushId::EARLIER)))
    }
}

fn parse(node: &Node, ids: &BTreeMap<String, String>) -> Result<Listed> {
    let mut tables = BTreeMap::new();
    for (table, text) in ids {
        let invalid =
            || Error::failed(format!("the recorded ids of {table} are not valid"), "Restore the manifest from git.");
        tables.insert(table.clone(), Arrivals::parse(text, node.id).ok_or_else(invalid)?);
    }
    Ok(Listed { renamed: node.entry.renamed.clone(), tables })
}

/// The ids that a changeset inserts. It does not say which tables have ids, so any with a key of one
/// integer is listed, and so is the virtual table that a shadow table may belong to.
fn inserted_by(changeset: impl BufRead) -> Result<NewIds> {
    let (mut reader, mut found, mut hidden) = (Reader::new(changeset), NewIds::default(), Vec::new());
    while let Some(section) = reader.next_section()? {
        let key = section.key_places.iter().position(|place| *place == 1).filter(|_| !section.key_places.contains(&2));
        let mut ids = IdMap::default();
        while let Some(change) = reader.next_change()? {
            let Change::Insert(row) = change else { continue };
            match (section.table.as_str(), &row[..]) {
                (ROWIDS, [_, Value::Integer(first), Value::Integer(count @ 1..)]) => {
                    hidden.push((*first, first.saturating_add(count - 1)))
                }
                _ => {
                    if let Some(id) = key.and_then(|at| row[at].integer()) {
                        ids.insert(id, None);
                    }
                }
            }
        }
        if section.table == ROWIDS {
            continue;
        }
        let mut ranges = std::mem::take(&mut hidden);
        if ranges.is_empty() {
            ranges.extend(ids.runs().map(|(first, run)| (first, run.last)));
        }
        let name = section.table.to_ascii_lowercase();
        if let Some(owner) =
            name.strip_suffix("_content").or(name.strip_suffix("_rowid")).or(name.strip_suffix("_rowids"))
        {
            found.tables.entry(owner.to_owned()).or_insert(ranges.clone());
        }
        found.tables.insert(name, ranges);
    }
    found.tables.retain(|_, ranges| !ranges.is_empty());
    Ok(found)
}
