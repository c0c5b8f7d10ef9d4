//! The last resort: showing the user a result that nothing has checked, and letting them repair it.

use std::path::Path;

use super::Mending;
use super::work::Work;
use crate::error::{Error, Result};
use crate::sqlite::script;
use crate::util::progress::unmetered;

/// The result has both sides' rows by now, in tables without constraints. A draft always stops the merge.
pub(super) fn run(work: &Work, mending: &Mending) -> Result<()> {
    let conn = &work.result.conn;
    conn.run("COMMIT")?;
    match mending {
        Mending::Draft(path) => {
            write_draft(work, path)?;
            Err(Error::stopped(
                format!("the merge is not finished: its draft is in {}", path.display()),
                "Write SQL that puts it right, save that to a file, and run this command with `--mend FILE` in place of `--draft`.",
            ))
        }
        Mending::Script(sql) => {
            script::run(conn, sql.as_bytes(), |_| {}).map_err(|error| match error.is_about_content() {
                true => Error::stopped(
                    format!("cannot mend the merge: {}", error.reason()),
                    "Correct that statement, then try again.",
                ),
                false => error,
            })?;
            conn.run("BEGIN")
        }
    }
}

fn write_draft(work: &Work, path: &Path) -> Result<()> {
    if path.symlink_metadata().is_ok() {
        return Err(Error::failed(
            format!("{} is already there", path.display()),
            "Delete it, or give the draft another name.",
        ));
    }
    work.result.export(path, false, work.policy.audience, &unmetered())
}
