use crate::cli::App;
use crate::cli::each::{self, Printer};
use crate::error::Result;
use crate::sync::upgrade::{self, Report};

pub(in crate::cli) fn run(app: &mut App) -> Result<u8> {
    let report = upgrade::upgrade(&app.workspace()?)?;
    Ok(each::single(&mut app.ui, &report))
}

impl each::Report for Report {
    fn print(&self, to: &mut Printer) -> u8 {
        if !self.upgraded {
            to.say("The workspace already uses format 2.");
            return 0;
        }
        to.say(
            "The workspace now uses format 2, in which every push sends only what changed. Nothing had to be uploaded.",
        );
        to.hint(format!(
            "Commit {}. Stencila and versions of `db` without `db upgrade` cannot read this format.",
            self.file
        ));
        0
    }
}
