//! `db migrate`, and the migrations that `init` and `pull` run on a database that is up to date.

use crate::error::{Result, is_there};
use crate::local::install::{self, Locked, Rewrite};
use crate::local::position::Stored;
use crate::local::saved;
use crate::local::tables::Carrying;
use crate::migrate::{Migrations, Options, Report};
use crate::sqlite::{Header, Live, State};
use crate::states::States;
use crate::workspace::Database;

pub(crate) fn migrate(db: &Database, options: Options) -> Result<Report> {
    let migrations = Migrations::read(db);
    if migrations.is_empty() {
        return Ok(migrations.nothing_to_run());
    }
    if is_there(&db.path()?)? || is_there(&db.manifest_path)? {
        return in_place(db, &db.live()?, &migrations, options);
    }
    let (state, report) = migrations.apply(&State::empty(&db.workspace.scratch(), &Header::default())?, options)?;
    if !options.dry_run && !report.applied.is_empty() {
        install::create_from(db, &state, &Stored::default())?;
    }
    Ok(report)
}

pub(crate) fn in_place(db: &Database, live: &Live, migrations: &Migrations, options: Options) -> Result<Report> {
    if migrations.pending(&live.conn)?.is_empty() {
        return Ok(migrations.nothing_to_run());
    }
    if options.dry_run {
        return Ok(migrations.apply(&live.view()?.state, Options { allow_destructive: true, ..options })?.1);
    }
    let states = States::new(db);
    let plan = |locked: &Locked| {
        let before = locked.whole;
        let (result, report) = migrations.apply(before, options)?;
        Ok((Rewrite { pushed: saved::pushed_reference(&states, before)?, ..Rewrite::to(result) }, report))
    };
    install::rewrite(db, live, "migrate", plan).map(|(report, ..)| report)
}

/// How the local rows get into `result`: through the migrations that it has run, as they would have here.
pub(super) fn carrying(migrations: &Migrations, locked: &Locked, result: &State) -> Result<Carrying> {
    let migrated = if locked.shared.hidden.is_empty() { None } else { migrations.catch_up(locked.whole, result)? };
    Ok(Carrying { migrated, ..Carrying::default() })
}
