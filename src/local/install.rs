//! Changing the live database: what every command that rewrites it goes through.
//!
//! The write lock is held from the comparison to the commit, so no write of the application's can
//! fall between them. The undo record is durable before the commit, and the commit itself names it.

use std::path::Path;

use tempfile::NamedTempFile;

use super::journal::Journal;
use super::position::Stored;
use super::saved::{Pushed, Record, Records, Saved};
use super::tables::{self, Carrier, Carrying, Shared};
use crate::chain::Chain;
use crate::diff::{Changeset, Comparison, Encoded, Summary, pages};
use crate::error::{Error, OnFile, Result, is_there};
use crate::merge::{Renumbering, spell};
use crate::reals::indexes::Indexes;
use crate::sqlite::{Digits, Live, Mark, State, View, checksums, replay, sidecars};
use crate::util::durable;
use crate::util::fingerprint::Fingerprint;
use crate::workspace::Database;

/// What to make of the live database.
pub(crate) struct Rewrite {
    pub result: State,
    /// The new position; `None` to keep the present one.
    pub position: Option<Stored>,
    /// Pushed states that the undo record can refer to, the one nearest the live database first.
    pub pushed: Vec<Pushed>,
    /// The live database's own chain, if its shared rows are known to be all of that state.
    pub clean_at: Option<Chain>,
    pub renumbered: Renumbering,
    pub method: Method,
    /// Whether undo is to take the new position back even if no row changes.
    pub is_always_recorded: bool,
    /// How the rows of local tables get into the result; `None` if it has them.
    pub carrying: Option<Carrying>,
}

/// The live database, while it is locked.
pub(crate) struct Locked<'a> {
    pub whole: &'a State,
    pub shared: &'a Shared<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Method {
    /// Write the rows that differ if that is enough, and the pages that differ if not.
    Fewest,
    /// Write the pages that differ, which gives the database the new state's layout too.
    Pages,
    /// Write every page, which also mends damage that no row shows.
    Whole,
    /// As `Fewest`, leaving no record. A new `position` names the one to undo next.
    Unrecorded,
}

impl Rewrite {
    pub fn to(result: State) -> Self {
        Self {
            result,
            position: None,
            pushed: Vec::new(),
            clean_at: None,
            renumbered: Renumbering::new(),
            method: Method::Fewest,
            is_always_recorded: false,
            carrying: None,
        }
    }
}

/// Locks the database, asks `plan` what to do with it, and does that. Returns the plan's own answer,
/// what changed, and the pushed states that the plan gave.
pub(crate) fn rewrite<T>(
    db: &Database,
    live: &Live,
    command: &str,
    mut plan: impl FnMut(&Locked) -> Result<(Rewrite, T)>,
) -> Result<(T, Summary, Vec<Pushed>)> {
    let records = Records::new(db);
    let mut left_wal = false;
    let mut attempts = || {
        for _ in 0..20 {
            let view = live.lock()?;
            let (rewrite, answer, summary, write) = {
                let locked = Locked { whole: &view.state, shared: &tables::shared(db, &view.state)? };
                let (rewrite, answer) = plan(&locked)?;
                let (summary, write) = prepare(db, &view, &locked, &records, command, &rewrite)?;
                (rewrite, answer, summary, write)
            };
            match commit(db, live, view, write)? {
                Installed::Done => return Ok((answer, summary, rewrite.pushed)),
                Installed::Overtaken => {}
                Installed::NeedsRollbackMode if live.set_wal(false)? => left_wal = true,
                Installed::NeedsRollbackMode => {
                    return Err(Error::failed(
                        "the new state has another page size, which SQLite cannot change under open connections",
                        "Close the application, then run the command again.",
                    ));
                }
            }
        }
        Err(Error::failed(
            "the application kept writing while the whole database was being replaced",
            "Pause it, then run the command again.",
        ))
    };
    let outcome = attempts();
    if left_wal {
        live.set_wal(true)?;
    }
    if outcome.is_ok() {
        // The command has happened. Whatever fails here is done again by the next one.
        let _ = Journal::settle(db).and_then(|()| records.prune());
    }
    outcome
}

enum Installed {
    Done,
    /// Another program committed in the instant that the lock was let go.
    Overtaken,
    NeedsRollbackMode,
}

/// How the database gets its new content, and with that its new position.
enum Write {
    Nothing,
    Position(Stored),
    /// The changeset was proved with these digits.
    Rows(Changeset, Digits, Stored),
    /// The pages that differ.
    Pages(State, Stored),
    Whole(State, Stored),
}

/// Works out what changes and how to write it, and stores the undo record.
fn prepare(
    db: &Database,
    view: &View,
    locked: &Locked,
    records: &Records,
    command: &str,
    rewrite: &Rewrite,
) -> Result<(Summary, Write)> {
    let carrier = match &rewrite.carrying {
        Some(carrying) => Carrier::new(db, locked.whole, &rewrite.result, carrying, &rewrite.renumbered)?,
        None => None,
    };
    // Local rows that stay as they are need not be looked at, unless pages have to be written.
    let resting = carrier.as_ref().filter(|carrier| carrier.leaves_as_they_are(&locked.shared.hidden));
    let carried = carrier.as_ref().filter(|_| resting.is_none()).map(Carrier::carry).transpose()?;
    let before: &State = if resting.is_some() { locked.shared } else { locked.whole };
    let after = carried.as_ref().unwrap_or(&rewrite.result);

    let (stored, comparison) = (Stored::read(&before.conn)?, Comparison::new(before, after)?);
    let digits = digits_for_indexes(db, after, locked.whole)?;
    let row_digits = digits.unwrap_or(Digits::Seventeen);
    let by_rows = match rewrite.method {
        Method::Whole => None,
        Method::Pages if view.can_take_pages_of(&after.image)? => None,
        _ => Some(row_digits.during(|| comparison.changeset((after.image.len() / 4).max(32 << 20)))?),
    };
    let summary = match &by_rows {
        Some(Encoded::Same) => Summary::default(),
        Some(Encoded::Proven(changeset)) if !changeset.tables.is_empty() => Summary {
            tables: comparison.outline_of(changeset.tables.clone())?,
            counters: comparison.changed_counters()?,
            ..Summary::default()
        },
        _ => comparison.outline()?,
    };
    let changed = !summary.is_empty() || !matches!(by_rows, Some(Encoded::Same)) && !comparison.is_same()?;
    drop(comparison);
    let by_pages = match (&by_rows, resting) {
        (Some(Encoded::Same | Encoded::Proven(_)), _) => None,
        (_, Some(carrier)) => Some(carrier.carry()?),
        (_, None) => Some(after.fork()?),
    };
    if let (Some(new), Some(digits)) = (&by_pages, digits) {
        fit_indexes(db, new, digits, (rewrite.method != Method::Whole).then_some(locked.whole))?;
    }

    let mut position = rewrite.position.clone().unwrap_or_else(|| stored.clone());
    if rewrite.method != Method::Unrecorded {
        position.undo = stored.undo.clone();
    }
    if (changed || rewrite.is_always_recorded) && rewrite.method != Method::Unrecorded {
        let has_no_local_rows = resting.is_some() || locked.shared.hidden.is_empty();
        let record = Record {
            command: command.to_owned(),
            time: format!("{:.0}", jiff::Timestamp::now()),
            previous: stored.undo.clone(),
            before: match rewrite.clean_at.as_ref().filter(|_| has_no_local_rows) {
                Some(chain) => Saved { chain: Some(chain.clone()), blob: None },
                None => records.save(before, &rewrite.pushed)?,
            },
            after: records.save(after, rewrite.pushed.iter().rev())?,
            position_before: stored.chain.clone(),
            position_after: position.chain.clone(),
            renumbered: spell(&rewrite.renumbered),
        };
        position.undo = Some(records.add(&record)?);
    }

    let write = match (by_pages, by_rows) {
        (Some(new), _) if rewrite.method != Method::Whole && view.can_take_pages_of(&new.image)? => {
            Write::Pages(new, position)
        }
        (Some(new), _) => Write::Whole(new, position),
        (None, Some(Encoded::Proven(changeset))) => Write::Rows(changeset, row_digits, position),
        _ if (&position.chain, &position.undo) == (&stored.chain, &stored.undo) => Write::Nothing,
        _ => Write::Position(position),
    };
    Ok((summary, write))
}

/// The digits with which this clone's application computes indexes, if those are known and `new` has any that care.
pub(crate) fn digits_for_indexes(db: &Database, new: &State, live: &State) -> Result<Option<Digits>> {
    let (indexes, application) = (Indexes::of(new)?, db.application());
    if indexes.is_empty() {
        return Ok(None);
    }
    let digits = application.digits(&[live])?;
    if digits.is_none()
        && let Some(writers) = application.digits(&[])?
        && let Some(index) = indexes.unlike(writers)?
    {
        db.workspace.context.warnings.add(format!(
            "the index {index} was computed by an SQLite that prints a REAL otherwise than the one that last wrote here. \
             Have the application run `REINDEX`, or set `real_digits` in .stencila/db.local.toml."
        ));
    }
    Ok(digits)
}

/// Rebuilds the indexes of `new` that a colleague's SQLite has computed otherwise, and says whether there were any.
pub(crate) fn fit_indexes(db: &Database, new: &State, digits: Digits, live: Option<&State>) -> Result<bool> {
    let rebuilt = Indexes::of(new)?.rebuild_for(digits, live).map_err(|error| {
        if !error.is_constraint() {
            return error;
        }
        Error::stopped(
            format!("rows that a colleague's SQLite tells apart are equal to this clone's: {}", error.reason()),
            "Have that colleague change one of them, or give the application SQLite 3.52 or later.",
        )
    })?;
    for index in rebuilt.iter().filter(|index| index.is_in_doubt) {
        db.workspace.context.warnings.add(format!(
            "the index {} was rebuilt for an SQLite before 3.52, which may round one of its numbers otherwise. \
             Have the application run `REINDEX`.",
            index.name
        ));
    }
    Ok(!rebuilt.is_empty())
}

fn commit(db: &Database, live: &Live, view: View, write: Write) -> Result<Installed> {
    match write {
        Write::Nothing => {}
        Write::Position(position) => view.write(|conn| position.write(conn))?,
        Write::Rows(mut changeset, digits, position) => view.write(|conn| {
            conn.print_reals_with(digits)?;
            replay::strictly(conn, changeset.bytes.reader()?, &db.workspace.scratch())?;
            position.write(conn)
        })?,
        Write::Pages(new, position) => write_pages(db, view, &new, &position)?,
        Write::Whole(new, position) => return replace(db, live, view, &new, &position),
    }
    Ok(Installed::Done)
}

/// Writes the pages in which `new` differs from the database, which must be able to take them.
fn write_pages(db: &Database, view: View, new: &State, position: &Stored) -> Result<()> {
    let source = new.fork()?;
    position.write(&source.conn)?;
    let differing = pages::differing(&view.state.image, &source.image)?
        .ok_or_else(|| Error::unfit("the new state has another page size"))?;
    let bytes = differing.len() as u64 * u64::from(source.image.page_size().unwrap_or(0));
    view.write_pages(&source.image, &differing, &db.workspace.context.progress.start("Installing", bytes))
}

/// Writes every page of `new` over the database.
fn replace(db: &Database, live: &Live, view: View, new: &State, position: &Stored) -> Result<Installed> {
    let progress = &db.workspace.context.progress;
    let source = match view.state.image.page_size() {
        // A database in WAL mode keeps its page size, which is outside the promise.
        Some(size) if new.image.page_size() != Some(size) && live.uses_wal()? => match new.repacked(size, true) {
            Ok(repacked)
                if repacked.image.page_size() == Some(size) && Comparison::new(new, &repacked)?.is_same()? =>
            {
                repacked
            }
            Err(error) if !error.is_about_content() => return Err(error),
            _ => return Ok(Installed::NeedsRollbackMode),
        },
        _ if new.image.root().id() == view.state.image.id() => {
            new.detached(&progress.start("Preparing", new.image.len()))?
        }
        _ => new.fork()?,
    };
    position.write(&source.conn)?;
    let done = view.replace(&source, &progress.start("Installing", source.image.len()))?;
    Ok(if done { Installed::Done } else { Installed::Overtaken })
}

/// Writes every page of `new` over a database whose own rows cannot be read.
pub(crate) fn overwrite(db: &Database, live: &Live, view: View, new: &State, position: &Stored) -> Result<bool> {
    replace(db, live, view, new, position).map(|installed| matches!(installed, Installed::Done))
}

/// A file beside the database's place, to build it in.
pub(crate) fn stage(db: &Database, path: &Path) -> Result<NamedTempFile> {
    durable::sweep(durable::parent(path));
    durable::stage_for(durable::parent(path), db.workspace.audience_of_copies())
}

/// Puts a finished file where there is no database, and returns its mark if it can be given one.
pub(crate) fn create(db: &Database, staged: NamedTempFile, path: &Path) -> Result<Option<Mark>> {
    checksums::renew(staged.as_file()).on("write", path)?;
    durable::step("flush")?;
    durable::sync_file(staged.as_file()).on("write", path)?;
    let appeared =
        || Error::failed(format!("another program created {} meanwhile", path.display()), "Run the command again.");
    if is_there(path)? {
        return Err(appeared());
    }
    // SQLite would replay an old log into the new file.
    for sidecar in sidecars(path) {
        if is_there(&sidecar)? {
            durable::remove(&sidecar)?;
            durable::sync_dir(durable::parent(path))?;
        }
    }
    let fingerprint = Fingerprint::of(staged.path()).filter(Fingerprint::settle);
    durable::step("rename")?;
    match durable::persist_new(staged, path) {
        Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => return Err(appeared()),
        outcome => outcome.on("create", path)?,
    };
    durable::step("renamed")?;
    durable::sync_dir(durable::parent(path))?;
    Journal::settle(db)?;
    Ok(fingerprint.and_then(|staged| Mark::of_renamed(path, &staged)))
}

/// Makes `state` the database, where there is none.
pub(crate) fn create_from(db: &Database, state: &State, position: &Stored) -> Result<()> {
    let (path, source) = (db.path()?, state.fork()?);
    if position.chain.is_some() { position.write(&source.conn) } else { crate::sqlite::kv::remove(&source.conn) }?;
    let staged = stage(db, &path)?;
    source.image.copy_to(staged.as_file(), &db.workspace.context.progress.start("Installing", source.image.len()))?;
    create(db, staged, &path).map(drop)
}
