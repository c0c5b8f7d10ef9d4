//! `db reset`.

use std::fs;
use std::path::{Path, PathBuf};

use super::pull::{self, Outcome, Report};
use crate::error::{OnFile, Result, is_there};
use crate::local::install::{self, Locked, Method, Rewrite};
use crate::local::places;
use crate::local::position::{self, Stored};
use crate::local::tables::{self, Carrier, Carrying, memory};
use crate::migrate::{self, Migrations};
use crate::sqlite::{Live, State, checksums, sidecars};
use crate::states::{States, rebuild};
use crate::util::progress::unmetered;
use crate::util::{durable, ownership};
use crate::workspace::Database;

/// Rebuilds the database from the manifest's blobs, whatever state it is in.
pub(crate) fn reset(db: &Database) -> Result<Report> {
    let (manifest, migrations, path) = (db.manifest()?, Migrations::read(db), db.path()?);
    places::move_in(db, &manifest)?;
    if !is_there(&path)? {
        return pull::restore(db, &manifest, &migrations);
    }
    let (chain, states) = (manifest.chain(), States::new(db));
    let head = rebuild::sound(db.workspace, &chain)?;
    memory::remember(db)?;
    let shared = tables::shared(db, &head)?;
    shared.warn_of_held(db)?;
    let (result, migrated) = migrations.apply(&shared, migrate::IMPLICIT)?;
    drop(shared);
    let position = Stored::at(Some(&chain), None);
    let mut report =
        Report { outcome: Outcome::Reset, size: Some(result.image.len()), migrations: migrated, ..Report::default() };

    let mut is_unchanged = false;
    let in_place = db.live().and_then(|live| {
        let plan = |locked: &Locked| {
            let pushed = vec![(chain.clone(), head.fork()?)];
            Ok((
                Rewrite {
                    position: Some(position.clone()),
                    pushed,
                    method: Method::Whole,
                    carrying: Some(super::migrate::carrying(&migrations, locked, &result)?),
                    ..Rewrite::to(result.fork()?)
                },
                (),
            ))
        };
        let last_record = || Stored::read(&live.conn).map(|stored| stored.undo).ok();
        let record_before = last_record();
        match install::rewrite(db, &live, "reset", plan) {
            Err(error) if error.is_corrupt() => overwrite_corrupt(db, &live, &result, &position)?
                .map(|copy| (Default::default(), Some(copy)))
                .ok_or(error),
            outcome => outcome.map(|((), changed, _)| {
                // A rewrite leaves an undo record if, and only if, it changes something.
                is_unchanged = record_before.is_some() && last_record() == record_before;
                (changed, None)
            }),
        }
    });
    let set_aside;
    (report.changed, set_aside) = match in_place {
        Err(error) if error.is_corrupt() => {
            (Default::default(), Some(replace_unusable(db, &path, &result, &position)?))
        }
        outcome => outcome?,
    };
    report.was_as_pushed = is_unchanged;
    report.set_aside = set_aside.map(|path| db.workspace.display(&path));
    drop(result);
    position::keep_manifest(db, &manifest);
    // The reset is done, and a head that is not cached now is rebuilt when next needed.
    let _ = states.keep(&chain, head);
    Ok(report)
}

/// A new name in a folder that nothing ever prunes.
fn aside_path(db: &Database) -> Result<PathBuf> {
    let dir = db.undo_dir().join("corrupt");
    durable::create_dirs(&dir)?;
    Ok(dir.join(format!("{}.sqlite3", jiff::Timestamp::now().strftime("%Y%m%dT%H%M%S%.6fZ"))))
}

/// Where SQLite can still lock the file, it is replaced through SQLite, and the application's
/// connections go on working.
fn overwrite_corrupt(db: &Database, live: &Live, result: &State, position: &Stored) -> Result<Option<PathBuf>> {
    let (view, copy) = (live.lock()?, aside_path(db)?);
    view.unswept.save_as(&copy, &unmetered())?;
    let carrying = Carrying::default();
    let carrier = Carrier::new(db, &view.state, result, &carrying, &Default::default());
    let carried = match carrier.and_then(|carrier| carrier.as_ref().map(Carrier::carry).transpose()) {
        Err(error) if error.is_about_content() || error.exit_code() == 3 => {
            if !tables::of(db, result)?.is_empty() {
                let (copy, why) = (db.workspace.display(&copy), error.reason());
                db.workspace.context.warnings.add(format!("the rows of local tables are left in {copy}: {why}"));
            }
            None
        }
        outcome => outcome?,
    };
    Ok(install::overwrite(db, live, view, carried.as_ref().unwrap_or(result), position)?.then_some(copy))
}

fn replace_unusable(db: &Database, path: &Path, result: &State, position: &Stored) -> Result<PathBuf> {
    let (aside, old) = (aside_path(db)?, fs::metadata(path).on("inspect", path)?);
    let files =
        std::iter::once((path.to_owned(), aside.clone())).chain(sidecars(path).into_iter().zip(sidecars(&aside)));
    for (from, to) in files {
        if !is_there(&from)? {
            continue;
        }
        let copy =
            fs::copy(&from, &to).and_then(|_| fs::OpenOptions::new().write(true).open(&to)).on("set aside", &from)?;
        ownership::copy(&copy, &old);
        durable::sync_file(&copy).on("set aside", &from)?;
    }
    durable::sync_dir(durable::parent(&aside))?;
    let (source, staged) = (result.fork()?, durable::stage_for(durable::parent(path), db.audience())?);
    position.write(&source.conn)?;
    ownership::copy(staged.as_file(), &old);
    source.image.copy_to(staged.as_file(), &unmetered())?;
    checksums::renew(staged.as_file()).on("write", path)?;
    sidecars(path).iter().try_for_each(|sidecar| durable::remove(sidecar))?;
    durable::publish(staged, path).map(|()| aside)
}
