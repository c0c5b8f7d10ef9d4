//! Numbers that only go up, and that are no total of any rows.

use super::Cell;
use crate::merge::ids::Numbers;
use crate::merge::rules::columns;

/// The evidence that both sides' differences count, for a cell that rose on both.
pub(super) fn why_summed(numbers: &Numbers, table: &str, column: &str, cell: &Cell) -> Option<&'static str> {
    let (base, local, remote) = (cell.base?.integer()?, cell.local.integer()?, cell.remote.integer()?);
    if local <= base || remote <= base {
        return None;
    }
    if columns::counts_edits(column) {
        return Some("it is named as a count of its row's edits");
    }
    // It holds the last number that was given out, or the one after that.
    let passed = local.max(remote)..=cell.sum(0.0)?.integer()?;
    (columns::gives_out_numbers(table, column) && numbers.moves_a_row_into(&passed))
        .then_some("it is named as a counter, and rows have moved past it")
}
