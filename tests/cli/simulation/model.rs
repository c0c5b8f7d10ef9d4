//! What a database should hold after any set of edits, with no ids and none of the product's code.
//!
//! Every row has a name of its own. Every edit has a number, and is committed beside the manifest as
//! the file `edits/NUMBER`. So git's own merge of those files says which edits a commit has.

use std::collections::{BTreeMap, BTreeSet};

pub type Edits = BTreeSet<usize>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Table {
    Parent,
    Child,
    /// A parent and a small number, which together are the key.
    Tagged(u8),
    Log,
    Search,
}

/// A row, by the edit that inserted it, and one of its two columns that are updated.
pub type Cell = (usize, char);

#[derive(Debug, Clone)]
pub enum Edit {
    /// The row's name is `n` and this edit's number. `after` are the migrations that had run.
    Insert { table: Table, parent: Option<usize>, after: Edits },
    /// The value is `v` and this edit's number. `saw` are the earlier updates of the cell that its author had.
    Update { cell: Cell, saw: Edits, replaced: Option<usize> },
    /// `saw` are the updates of the row that its author had.
    Delete { row: usize, saw: Edits },
    /// Somebody settled a conflict against these edits.
    Settle { cell: Cell, losers: Edits },
    /// It multiplies every parent's amount by ten.
    Migration,
}

#[derive(Default)]
pub struct Model {
    pub edits: Vec<Edit>,
}

/// Why a set of edits has no single right outcome.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trouble {
    TwoValues(Cell),
    UpdateOfADeletedRow(usize),
    Orphan(usize),
    /// The edit changes a row or a value that is not there.
    Baseless(usize),
    BackThroughAMigration(usize),
}

impl Model {
    pub fn add(&mut self, edit: Edit) -> usize {
        self.edits.push(edit);
        self.edits.len() - 1
    }

    pub fn migrations(&self, edits: &Edits) -> Edits {
        edits.iter().copied().filter(|edit| matches!(self.edits[*edit], Edit::Migration)).collect()
    }

    /// The updates and settlements of a cell that no settlement went against.
    pub fn standing(&self, edits: &Edits, cell: Cell) -> Edits {
        let (mut standing, mut lost) = (Edits::new(), Edits::new());
        for &edit in edits.iter().rev().filter(|edit| self.cell_of(**edit) == Some(cell)) {
            if lost.contains(&edit) {
                continue;
            }
            if let Edit::Settle { losers, .. } = &self.edits[edit] {
                lost.extend(losers);
            }
            standing.insert(edit);
        }
        standing
    }

    pub fn cell_of(&self, edit: usize) -> Option<Cell> {
        match &self.edits[edit] {
            Edit::Update { cell, .. } | Edit::Settle { cell, .. } => Some(*cell),
            _ => None,
        }
    }

    /// The standing updates of a cell that no other has replaced.
    pub fn latest(&self, edits: &Edits, cell: Cell) -> Vec<usize> {
        let mut updates = self.standing(edits, cell);
        updates.retain(|edit| matches!(self.edits[*edit], Edit::Update { .. }));
        let saw = |later: &usize, earlier: &usize| matches!(&self.edits[*later], Edit::Update { saw, .. } if saw.contains(earlier));
        updates.iter().filter(|edit| !updates.iter().any(|later| saw(later, edit))).copied().collect()
    }

    pub fn deleters(&self, edits: &Edits, row: usize) -> Vec<usize> {
        edits
            .iter()
            .copied()
            .filter(|edit| matches!(self.edits[*edit], Edit::Delete { row: of, .. } if of == row))
            .collect()
    }

    /// The rows that there are, with their tables and parents.
    pub fn rows(&self, edits: &Edits) -> BTreeMap<usize, (Table, Option<usize>)> {
        let row = |edit: &usize| match &self.edits[*edit] {
            Edit::Insert { table, parent, .. } if self.deleters(edits, *edit).is_empty() => {
                Some((*edit, (*table, *parent)))
            }
            _ => None,
        };
        edits.iter().filter_map(row).collect()
    }

    /// Each row as the query in `habits.rs` shows it, sorted.
    pub fn expected(&self, edits: &Edits) -> Vec<String> {
        let amount = 10i64.pow(self.migrations(edits).len() as u32);
        let show = |(row, (table, parent)): (usize, (Table, Option<usize>))| {
            let [a, b] = ['a', 'b'].map(|column| {
                self.latest(edits, (row, column)).iter().map(|edit| format!("v{edit}")).collect::<String>()
            });
            let parent = parent.unwrap_or(0);
            match table {
                Table::Parent => format!("parent n{row} a={a} b={b} {amount}"),
                Table::Child => format!("child n{row} a={a} b={b} of n{parent}"),
                Table::Tagged(tag) => format!("tag {tag} of n{parent}"),
                Table::Log => format!("log n{row}"),
                Table::Search => format!("search n{row}"),
            }
        };
        let mut rows: Vec<String> = self.rows(edits).into_iter().map(show).collect();
        rows.sort();
        rows
    }

    pub fn troubles(&self, edits: &Edits) -> BTreeSet<Trouble> {
        let (rows, migrations, mut troubles) = (self.rows(edits), self.migrations(edits), BTreeSet::new());
        for &edit in edits {
            match &self.edits[edit] {
                Edit::Insert { table, parent, after } if rows.contains_key(&edit) => {
                    if parent.is_some_and(|parent| !rows.contains_key(&parent)) {
                        troubles.insert(Trouble::Orphan(edit));
                    }
                    if *table == Table::Parent && !after.is_subset(&migrations) {
                        troubles.insert(Trouble::BackThroughAMigration(edit));
                    }
                }
                Edit::Update { cell, replaced, .. } => {
                    let latest = self.latest(edits, *cell);
                    let saw_it = |delete: &usize| matches!(&self.edits[*delete], Edit::Delete { saw, .. } if saw.contains(&edit));
                    if latest.len() > 1 {
                        troubles.insert(Trouble::TwoValues(*cell));
                    }
                    if latest.contains(&edit) && !self.deleters(edits, cell.0).iter().all(saw_it) {
                        troubles.insert(Trouble::UpdateOfADeletedRow(edit));
                    }
                    if !edits.contains(&cell.0) || replaced.is_some_and(|replaced| !edits.contains(&replaced)) {
                        troubles.insert(Trouble::Baseless(edit));
                    }
                }
                Edit::Delete { row, saw } if !edits.contains(row) || !saw.is_subset(edits) => {
                    troubles.insert(Trouble::Baseless(edit));
                }
                _ => {}
            }
        }
        troubles
    }
}
