//! Finding the R-tree nodes whose [tails](crate::sqlite::Rtree) hold old entries, and clearing them.
//!
//! A node is a row, and a changeset must find each row exactly as it expects. So tails are cleared in a state
//! before it is compared for a push, and a comparison never overlooks them.

use std::collections::BTreeMap;
use std::ops::Deref;

use super::{Comparison, Side};
use crate::error::Result;
use crate::sqlite::btree::Span;
use crate::sqlite::{Conn, Row, Rtree, Schema, State};

/// The numbers of nodes that have something in their tails, by the table that holds them.
#[derive(Default)]
pub(crate) struct Tails(BTreeMap<String, Vec<Span>>);

impl Tails {
    fn note(&mut self, tree: &Rtree, node: &Row) {
        if tree.cleared(&node.values[1]).is_none() {
            return;
        }
        let numbers = self.0.entry(tree.nodes.clone()).or_default();
        match numbers.last_mut() {
            Some((_, last)) if last.checked_add(1) == Some(node.rowid) => *last = node.rowid,
            _ => numbers.push((node.rowid, node.rowid)),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Clears those nodes as they are now, so the database may have been written to since they were found.
    pub fn clear(&self, conn: &Conn) -> Result<()> {
        for tree in Rtree::all(conn, &Schema::read(conn)?)? {
            if let Some(numbers) = self.0.get(&tree.nodes) {
                tree.clear(conn, numbers)?;
            }
        }
        Ok(())
    }
}

/// A state on its way out of the clone, in which tails are cleared.
pub(crate) struct Cleared<'s> {
    original: &'s State,
    fork: Option<State>,
    /// Those that have been cleared so far.
    tails: Tails,
}

impl<'s> Cleared<'s> {
    /// Clears nothing yet.
    pub fn new(original: &'s State) -> Self {
        Self { original, fork: None, tails: Tails::default() }
    }

    /// Clears the nodes that differ from those of `old`, at a cost that follows the change.
    pub fn clear_changed(&mut self, old: &State) -> Result<()> {
        let trees = Rtree::all(&self.conn, &self.schema()?)?;
        if trees.is_empty() {
            return Ok(());
        }
        let (comparison, mut tails) = (Comparison::new(old, self)?, Tails::default());
        for tree in &trees {
            let Some(table) = comparison.new.table(&tree.nodes)? else { continue };
            comparison.rows(&table, &mut |_, new| {
                if let Some(node) = new {
                    tails.note(tree, &node);
                }
                Ok(())
            })?;
        }
        drop(comparison);
        self.clear(tails)
    }

    /// Clears every node.
    pub fn clear_all(&mut self) -> Result<()> {
        let (side, mut tails) = (Side::of(self)?, Tails::default());
        for tree in Rtree::all(&self.conn, &side.schema)? {
            let Some(table) = side.table(&tree.nodes)? else { continue };
            side.scan(&table, |node| {
                tails.note(&tree, &node);
                Ok(())
            })?;
        }
        drop(side);
        self.clear(tails)
    }

    fn clear(&mut self, tails: Tails) -> Result<()> {
        if !tails.is_empty() {
            self.fork = Some(self.edited(|conn| tails.clear(conn))?);
        }
        for (nodes, numbers) in tails.0 {
            self.tails.0.entry(nodes).or_default().extend(numbers);
        }
        Ok(())
    }

    /// The nodes in which this state differs from the original.
    pub fn into_tails(self) -> Tails {
        self.tails
    }
}

impl Deref for Cleared<'_> {
    type Target = State;

    fn deref(&self) -> &State {
        self.fork.as_ref().unwrap_or(self.original)
    }
}

/// `new`, with no tail in any node that differs from that of `old`.
pub(crate) fn without_new_tails(old: &State, new: State) -> Result<State> {
    let mut cleared = Cleared::new(&new);
    cleared.clear_changed(old)?;
    Ok(cleared.fork.unwrap_or(new))
}

impl Comparison<'_> {
    /// Whether a table has the nodes of an R-tree, and those differ at most in tails that the old state has cleared.
    pub fn differs_only_in_tails(&self, name: &str) -> Result<bool> {
        let trees = Rtree::all(&self.new.state.conn, &self.new.schema)?;
        let Some(tree) = trees.iter().find(|tree| tree.nodes == name) else { return Ok(false) };
        let Some(table) = self.new.table(name)? else { return Ok(false) };
        let mut only_in_tails = true;
        self.rows(&table, &mut |old, new| {
            let cleared = new.and_then(|node| tree.cleared(&node.values[1]));
            only_in_tails &= old.is_some_and(|node| cleared.as_ref() == Some(&node.values[1]));
            Ok(())
        })?;
        Ok(only_in_tails)
    }
}
