//! Trees that are kept as nested sets, in which each row has a left and a right number.

use crate::diff::Side;
use crate::error::{Result, unless_unfit};
use crate::merge::work::{Work, broken};
use crate::sqlite::{Table, quote};

/// Fails if the merge has given two rows of one tree the same number. Only the application can renumber them.
pub(super) fn check(work: &Work, result: &Side, table: &Table) -> Result<()> {
    let named = |names: [&'static str; 2]| names.into_iter().find(|name| table.column(name).is_some());
    let (Some(_), Some(right)) = (table.column("lft"), named(["rgt", "rght"])) else { return Ok(()) };
    let (tree, name) = (named(["tree_id", "root_id"]).unwrap_or("NULL"), quote(&table.name));
    let sql = format!(
        "SELECT 1 FROM (SELECT {tree} AS tree, lft AS edge FROM main.{name} UNION ALL SELECT {tree}, {right} FROM main.{name})
         WHERE edge NOT NULL GROUP BY tree, edge HAVING count(*) > 1 LIMIT 1"
    );
    let is_sound = |side: &Side| unless_unfit(side.state.conn.rows(&sql, &[])).map(|rows| rows == Some(Vec::new()));
    if is_sound(result)? || !is_sound(work.local())? || !is_sound(work.remote())? {
        return Ok(());
    }
    Err(broken(format!("both sides changed the tree in {}, whose lft and {right} would no longer nest", table.name)))
}
