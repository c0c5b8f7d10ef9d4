use crate::cli::each::{self, Printer};
use crate::cli::{App, describe};
use crate::error::Result;
use crate::sync::verify::{self, Report};
use crate::util::text;

pub(in crate::cli) fn run(app: &mut App) -> Result<u8> {
    let workspace = app.workspace()?;
    Ok(each::run(&mut app.ui, &workspace.select(&app.wanted)?, verify::verify))
}

impl each::Report for Report {
    fn is_idle(&self) -> bool {
        self.matches
    }

    fn print(&self, to: &mut Printer) -> u8 {
        if self.matches {
            to.say(format!(
                "The database matches the manifest exactly, as rebuilt from {}.",
                text::count(self.blobs, "blob")
            ));
            return 0;
        }
        to.asked_for = true;
        to.say("The database differs from the manifest:");
        let differences = &self.differences;
        differences.schema.iter().for_each(|change| to.say(format!("  {change}")));
        for (table, counts) in &differences.tables {
            to.say(format!(
                "  {table}: {} here, for example {}",
                describe::counts(counts),
                self.examples[table].join(", ")
            ));
        }
        differences.counters.iter().for_each(|table| to.say(format!("  sqlite_sequence: the counter of {table}")));
        self.corruption.iter().for_each(|problem| to.say(format!("  corrupt: {problem}")));
        to.hint(match () {
            () if !self.corruption.is_empty() => "If only indexes are named, run `REINDEX` on the database. Otherwise `db reset` rebuilds it from the manifest.",
            () if self.current => "`db push` records these changes, and `db reset` drops them.",
            () => "It is not at the manifest's head. Run `db pull`.",
        });
        1
    }
}
