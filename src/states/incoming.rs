//! Keeping damage out of a pull, and letting a repair in.

use super::States;
use crate::diff::Side;
use crate::diff::damage::{self, Damage, Verdict};
use crate::error::{Error, Result};
use crate::sqlite::{State, quote};

impl States<'_> {
    /// Fails if the live database has damage that its `head` lacks, which a merge could take for an edit.
    pub fn check_edits(&self, head: &State, local: &State) -> Result<()> {
        match damage::in_change(&head.image, &local.image)? {
            Verdict::Damaged(damage) => Err(damage.into()),
            Verdict::Sound | Verdict::Repaired(_) => Ok(()),
        }
    }

    /// For a pull of the snapshot in `pushed`, which would make `result` of the database `local`. Rebuilds the
    /// damaged indexes of `result`, and says whether it repairs `local`, which takes its pages and not just its rows.
    pub fn vet_incoming(&self, local: &State, pushed: &State, result: &mut State) -> Result<bool> {
        if result.image.root().id() == local.image.root().id() {
            // A merge with a side that changed no row keeps the local pages, which that side may have repaired.
            let (rebuilt, _) = rebuild_indexes(pushed, result)?;
            return Ok(!rebuilt.is_empty());
        }
        let (rebuilt, verdict) = rebuild_indexes(local, result)?;
        let is_a_repair = match verdict {
            // `db snapshot --force` may have vouched for such entries.
            Verdict::Sound | Verdict::Damaged(Damage::Unexplained { .. }) => false,
            Verdict::Repaired(_) => true,
            Verdict::Damaged(damage) => {
                return Err(Error::failed(
                    format!("in what was pushed, {damage}"),
                    "Nothing has changed here. Ask whoever pushed it to repair it and push again.",
                ));
            }
        };
        for index in rebuilt {
            self.note_repair()?;
            self.workspace.context.warnings.add(format!(
                "in what was pushed, the index {index} is corrupt. It was rebuilt here, and `db push` shares that."
            ));
        }
        Ok(is_a_repair)
    }
}

/// Rebuilds the plain indexes that are damaged in `new` and not in `old`. Returns them, and the verdict after that.
fn rebuild_indexes(old: &State, new: &mut State) -> Result<(Vec<String>, Verdict)> {
    let mut rebuilt = Vec::new();
    loop {
        let verdict = damage::in_change(&old.image, &new.image)?;
        let Verdict::Damaged(Damage::Index { index, .. }) = &verdict else { return Ok((rebuilt, verdict)) };
        if rebuilt.contains(index) || !is_plain(new, index)? {
            return Ok((rebuilt, verdict));
        }
        let fork = new.fork()?;
        match fork.conn.run(&format!("REINDEX main.{}", quote(index))) {
            Err(error) if error.is_about_content() => return Ok((rebuilt, verdict)),
            outcome => outcome?,
        }
        *new = fork;
        rebuilt.push(index.clone());
    }
}

/// Whether any SQLite would give an index the same entries.
fn is_plain(state: &State, index: &str) -> Result<bool> {
    let table = state.conn.value("SELECT tbl_name FROM main.sqlite_schema WHERE name = ?", &[index.into()])?.name();
    let computed = Side::of(state)?.computed_indexes(&table)?;
    Ok(!table.is_empty() && computed.iter().all(|computed| computed.name != index))
}
