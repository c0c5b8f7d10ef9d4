//! Pulling into a database that has never been synced, so that nothing records what it started from.

use super::git_chores::as_arguments;
use crate::diff::{Comparison, Pairing};
use crate::error::{Error, OnFile, Result, if_present};
use crate::history::committed_file::CommittedFile;
use crate::local::{position, tables};
use crate::sqlite::tokens::{self, Token};
use crate::sqlite::{Conn, Keying, Kind, Object, State, Table, Value, sidecars};
use crate::util::text;
use crate::workspace::Database;

/// What to do with such a database's own rows.
#[derive(Debug, Clone, Default)]
pub(crate) enum OwnRows {
    #[default]
    Stop,
    /// Add them to the manifest's.
    Keep,
    /// Take them to be the state at this revision, with edits.
    KeepEditsSince(String),
}

/// A database with no position may be replaced only if the head has all that it has.
pub(super) fn refuse_if_it_holds_more(db: &Database, head: &State, live: &State) -> Result<()> {
    let comparison = Comparison::new(head, live)?;
    let (head, live) = (&comparison.old, &comparison.new);
    let mut extra = None;
    for object in &live.schema.objects {
        let Some(other) = head.schema.counterpart(object).filter(|other| other.kind == object.kind) else {
            extra.get_or_insert(format!("{} {}", object.kind.keyword(), object.name));
            continue;
        };
        if object.kind != Kind::Table && other != object {
            extra.get_or_insert(format!("its own {} {}", object.kind.keyword(), object.name));
        }
    }
    for (label, table) in comparison.visible_tables()?.into_iter().filter(|(label, _)| !label.ends_with(" (index)")) {
        let (Some(own), Some(remote)) = (live.readable(&table.name)?, head.readable(&table.name)?) else { continue };
        if let Some(column) = own.declared().iter().find(|column| remote.column(&column.name).is_none()) {
            extra.get_or_insert(format!("column {label}.{}", column.name));
        }
        comparison.visible_rows(&own, &mut |old, new| {
            // The same migration, run here at another time, is nothing new.
            if new.is_some()
                && old.is_none_or(|old| own.name != "_migrations" && new.is_some_and(|new| new.values != old.values))
            {
                extra.get_or_insert(format!("rows in {label}"));
            }
            Ok(())
        })?;
    }
    let Some(extra) = extra else { return Ok(()) };
    Err(Error::stopped(
        format!(
            "{} has never been synced with this manifest, and has {extra} that the manifest lacks",
            db.workspace.display(&db.path()?)
        ),
        "`db pull --merge` keeps the rows of both. `db pull --force` replaces this database, which `db undo` can take back.",
    ))
}

/// Two rows under one id are one row that was edited, or two rows. Without a base, only the user knows.
pub(super) fn refuse_shared_ids(head: &State, live: &State) -> Result<()> {
    let comparison = Comparison::new(head, live)?;
    for (label, table) in comparison.visible_tables()? {
        if label.ends_with(" (index)") {
            continue;
        }
        if let Some(id) = first_differing_id(&comparison, &table)? {
            return Err(Error::stopped(
                format!(
                    "cannot merge without a guess: row {id} of {label} differs from the manifest's row of that number"
                ),
                "If this database began as a copy, name the commit or push that it is a copy of: `db pull --base REV`. \
                 If its rows have nothing to do with the manifest's, run `db pull --merge --renumber`.",
            ));
        }
    }
    Ok(())
}

/// Even where the two databases are said to have grown apart, a row may be in both, and only its key shows that.
pub(super) fn refuse_what_renumbering_would_double(head: &State, live: &State) -> Result<()> {
    let comparison = Comparison::new(head, live)?;
    let triggers: Vec<&Object> =
        [&comparison.old, &comparison.new].iter().flat_map(|side| side.schema.of_kind(Kind::Trigger)).collect();
    for (label, table) in comparison.visible_tables()?.into_iter().filter(|(label, _)| !label.ends_with(" (index)")) {
        let question = if table.keying == Keying::Keyless && has_equal_rows_elsewhere(&comparison, &table)? {
            format!("{label} has no key, and both sides have an equal row in different places")
        } else if table.id_column().is_some()
            && triggers.iter().any(|trigger| updates(trigger, &table.name))
            && first_differing_id(&comparison, &table)?.is_some()
        {
            format!(
                "a trigger keeps the rows of {label} up to date, and the two sides have different ones under one id"
            )
        } else {
            continue;
        };
        return Err(Error::stopped(
            format!("cannot merge without a guess: {question}"),
            "`db pull --merge --renumber --draft FILE` writes a database with both rows. Then give `--mend`, in place of \
             `--draft`, a file of SQL that puts that table right. An empty file keeps both rows.",
        ));
    }
    Ok(())
}

fn first_differing_id(comparison: &Comparison, table: &Table) -> Result<Option<Value>> {
    let (Some(id), mut found) = (table.id_column(), None) else { return Ok(None) };
    comparison.visible_rows(table, &mut |old, new| {
        if let (Some(_), Some(mut row), None) = (old, new, &found) {
            found = Some(row.values.swap_remove(id));
        }
        Ok(())
    })?;
    Ok(found)
}

fn has_equal_rows_elsewhere(comparison: &Comparison, table: &Table) -> Result<bool> {
    let seen = Conn::scratch()?;
    seen.execute_batch("CREATE TABLE seen (content, side, PRIMARY KEY (content, side)) WITHOUT ROWID; BEGIN")?;
    let mut note = seen.prepare("INSERT OR IGNORE INTO seen VALUES (?, ?)")?;
    comparison.visible_rows(table, &mut |old, new| {
        for (side, row) in [(0, old), (1, new)] {
            // The first value is the rowid.
            if let Some(row) = row {
                note.run(&[Value::Blob(Pairing::fingerprint(&row.values[1..])), Value::Integer(side)])?;
            }
        }
        Ok(())
    })?;
    Ok(seen.integer("SELECT EXISTS (SELECT 1 FROM seen GROUP BY content HAVING count(*) > 1)")? == 1)
}

/// Whether a trigger on another table changes rows that this one already has.
fn updates(trigger: &Object, table: &str) -> bool {
    let words: Vec<_> = tokens::scan(&trigger.sql).skip_while(|token| !token.is("begin")).collect();
    let overwrites =
        |statement: &[Token]| ["update", "replace"].iter().any(|verb| statement.iter().any(|word| word.is(verb)));
    let names_it = |statement: &[Token]| {
        let before_values =
            statement.iter().take_while(|word| !["set", "values", "select", "("].iter().any(|end| word.is(end)));
        before_values.map(Token::name).any(|name| name.eq_ignore_ascii_case(table))
    };
    !trigger.is_on(table)
        && words.split(|word| word.is(";")).any(|statement| overwrites(statement) && names_it(statement))
}

/// A file that git held until lately may lack rows because its user deleted them. Only its own past shows that.
/// Returns whether it is known to have nothing of its own.
pub(super) fn refuse_edits_since_git(db: &Database, head: &State, live: &State) -> Result<bool> {
    let Some(last) = CommittedFile::last_checked_out(db)? else { return Ok(false) };
    let Some(base) = last.shared_with_pushes(db)? else { return Ok(false) };
    let is_like = |other: &State| Comparison::new(&*tables::shared(db, other)?, live)?.is_same();
    if is_like(head)? || is_like(&base.state(db)?)? {
        return Ok(true);
    }
    Err(Error::stopped(
        format!("{} has been edited since git held it, and has never been synced", db.workspace.display(&db.path()?)),
        format!(
            "`db pull --base {:.10}` keeps those edits. `db pull --force` drops them, which `db undo` can take back.",
            base.commit
        ),
    ))
}

/// Git takes an adopted database away although its write-ahead log has rows that the file lacks.
pub(super) fn refuse_to_drop_a_log(db: &Database) -> Result<()> {
    let (path, workspace) = (db.path()?, db.workspace);
    let [log, ..] = sidecars(&path);
    let about = if_present(log.metadata()).on("inspect", &log)?;
    if about.is_none_or(|about| about.len() == 0) || position::last_manifest(db).is_some() {
        return Ok(());
    }
    let Some(last) = CommittedFile::last_checked_out(db)? else { return Ok(()) };
    let [file, log] = [path, log].map(|path| as_arguments(workspace, [&path]));
    Err(Error::stopped(
        format!("git has removed {file}, and {log} may hold edits that were never committed"),
        format!(
            "Close the application. To keep them, put the file back with `git cat-file --filters {} > {file}`; to drop them, delete {log}. Then run the command again.",
            text::shell_word(&last.object_name())
        ),
    ))
}
