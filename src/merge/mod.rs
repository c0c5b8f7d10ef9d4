//! The three-way merge of rows and schemas that pull, undo and the git driver share.
//!
//! The result starts as a fork of `theirs`, whose ids never change. It is given the merged schema;
//! then `mine`'s changes, renumbered where they must be, are merged into it row by row, and what
//! they touched is checked. None of the three states is written to, so a stop changes nothing.

mod collisions;
mod conflict;
mod constraints;
mod feeds;
mod identity;
mod ids;
mod links;
mod renumber;
mod reshape;
mod rows;
mod same_row;
mod schema;
mod staging;
mod virtual_tables;

pub(crate) use conflict::{Conflict, ConflictKind, Conflicts, Prefer};
pub(crate) use ids::{IdMap, Renumbering, Run, spell, unspell};
pub(crate) use renumber::keep_present;

use crate::diff::{Comparison, Side, UNLIKE_OURS};
use crate::error::{Error, Result};
use crate::sqlite::{Counters, Kind, State, Value};

pub(crate) struct Sides<'a> {
    pub base: &'a State,
    /// The unpublished side.
    pub mine: &'a State,
    /// The published side.
    pub theirs: &'a State,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Options {
    /// Who wins a conflict, if the user has said.
    pub prefer: Option<Prefer>,
    /// Whether any plain INTEGER PRIMARY KEY may be renumbered.
    pub renumber: bool,
    /// The tables in which it may regardless.
    pub renumber_tables: Vec<String>,
    /// Whether `prefer` is a default and not the user's word, so that it settles no plain key.
    pub cautious: bool,
}

/// What history says of the ids in the three states, where earlier merges have changed some.
#[derive(Default)]
pub(crate) struct Lineage {
    pub base_to_theirs: Renumbering,
    pub mine_to_base: Renumbering,
    /// For rows of `mine` that `theirs` has already taken in.
    pub mine_to_theirs: Renumbering,
    pub theirs: Doubts,
    pub mine: Doubts,
    /// Whether both sides took in rows of one earlier push.
    pub shared_history: bool,
    /// The base after the migrations that both sides have run since, and whether those can give
    /// other values each time.
    pub migrated: Option<(State, bool)>,
}

/// Where a side may have another row under one of the base's ids.
#[derive(Default)]
pub(crate) struct Doubts {
    /// If the side does not descend from the base, the last state that it shares.
    pub ancestor: Option<State>,
    /// The ids that the side deleted and later used again.
    pub reused: Renumbering,
}

impl Lineage {
    /// Whether an id means the same row in all three states.
    fn is_plain(&self) -> bool {
        let certain = |doubts: &Doubts| doubts.ancestor.is_none() && doubts.reused.is_empty();
        self.base_to_theirs.is_empty() && self.mine_to_base.is_empty() && certain(&self.theirs) && certain(&self.mine)
    }
}

pub(crate) struct Merged {
    pub state: State,
    /// From the ids of `mine` to those of the result.
    pub ids: Renumbering,
}

/// What every step of one merge looks at.
struct Work<'a> {
    base_to_mine: Comparison<'a>,
    base_to_theirs: Comparison<'a>,
    /// See [`Lineage::migrated`].
    base_to_migrated: Option<(Comparison<'a>, bool)>,
    /// A database with the merged tables.
    blueprint: Side<'a>,
    result: &'a State,
    options: &'a Options,
}

impl<'a> Work<'a> {
    fn base(&self) -> &Side<'a> {
        &self.base_to_mine.old
    }

    fn mine(&self) -> &Side<'a> {
        &self.base_to_mine.new
    }

    fn theirs(&self) -> &Side<'a> {
        &self.base_to_theirs.new
    }
}

fn stop(why: impl std::fmt::Display, hint: &str) -> Error {
    Error::stopped(format!("cannot merge: {why}"), hint)
}

const RECONCILE: &str = "Change the local side so that the two agree, then try again.";

/// The usual three-way choice; `None` if both sides changed the thing, differently.
fn choose<T: PartialEq>(base: T, mine: T, theirs: T) -> Option<T> {
    if mine == base || mine == theirs { Some(theirs) } else { (theirs == base).then_some(mine) }
}

pub(crate) fn merge(sides: &Sides, lineage: &Lineage, options: &Options, conflicts: &mut Conflicts) -> Result<Merged> {
    let error = match attempt(sides, lineage, options, conflicts) {
        Err(error) if error.is_about_content() && !error.is_corrupt() => error,
        outcome => return outcome,
    };
    let reason = error.reason();
    if !["no such collation", "unknown function", "no such function", "no query solution", UNLIKE_OURS]
        .iter()
        .any(|sign| reason.contains(sign))
    {
        // An error of SQLite's about the data is the user's to resolve, as every other stop is.
        return Err(stop(reason, RECONCILE));
    }
    // Only the application can write that table. If the remote side left it alone, its changes can
    // go into the local side instead, provided that none of its ids has to change.
    if lineage.is_plain() {
        conflicts.start_reversed();
        let reversed = Sides { base: sides.base, mine: sides.theirs, theirs: sides.mine };
        let prefer = match options.prefer {
            Some(Prefer::Local) => Some(Prefer::Remote),
            None | Some(Prefer::Remote) => Some(Prefer::Local),
            abort => abort,
        };
        match attempt(
            &reversed,
            lineage,
            &Options { prefer, cautious: options.cautious || options.prefer.is_none(), ..options.clone() },
            conflicts,
        ) {
            Ok(merged) if merged.ids.is_empty() => return Ok(merged),
            Err(error) if !error.is_about_content() => return Err(error),
            _ => {}
        }
    }
    Err(stop(
        format!("it would have to write a table that needs the application's own SQLite ({reason})"),
        "Save the local changes with `db diff --sql`, take the remote side with `db reset`, then run them through the application.",
    ))
}

fn attempt(sides: &Sides, lineage: &Lineage, options: &Options, conflicts: &mut Conflicts) -> Result<Merged> {
    let (base_to_mine, base_to_theirs) =
        (Comparison::new(sides.base, sides.mine)?, Comparison::new(sides.base, sides.theirs)?);
    for (changes, other) in [(&base_to_mine, sides.theirs), (&base_to_theirs, sides.mine)] {
        if lineage.is_plain() && changes.is_same()? {
            return Ok(Merged { state: other.fork()?, ids: Renumbering::default() });
        }
    }
    base_to_mine.check_index_entries_can_be_made()?;
    let objects = schema::merge(&base_to_mine.old.schema, &base_to_mine.new.schema, &base_to_theirs.new.schema)?;
    let (blueprint, result) = (schema::blueprint(&objects, sides.theirs)?, sides.theirs.fork()?);
    let migrated = lineage
        .migrated
        .as_ref()
        .map(|(state, varies)| Comparison::new(sides.base, state).map(|changes| (changes, *varies)));
    let work = Work {
        base_to_mine,
        base_to_theirs,
        base_to_migrated: migrated.transpose()?,
        blueprint: Side::of(&blueprint)?,
        result: &result,
        options,
    };
    let ids = carry_out(&work, &objects, lineage, conflicts)?;
    drop(work);
    Ok(Merged { state: State::open(result.image.clone())?, ids })
}

fn carry_out(
    work: &Work,
    objects: &[crate::sqlite::Object],
    lineage: &Lineage,
    conflicts: &mut Conflicts,
) -> Result<Renumbering> {
    let conn = &work.result.conn;
    let feeds = feeds::Feed::all(&work.blueprint.schema, objects);
    let links = links::Links::read(work, &feeds)?;
    let indexes = virtual_tables::Plan::new(work, &links, lineage)?;
    schema::check_nothing_stranded(work)?;
    let mut staged = staging::stage(work, &indexes)?;
    indexes.stage(work, &mut staged)?;

    conn.run("BEGIN")?;
    let relaxed = reshape::before_rows(work, objects, &indexes)?;
    let numbers = renumber::Numbers::decide(work, &links, lineage, &mut staged)?;
    for table in &mut staged {
        rows::merge(work, table, &numbers, conflicts)?;
    }
    merge_header(work, conflicts)?;
    conflicts.stop_if_asked(work.options.prefer)?;
    reshape::after_rows(work, objects, &relaxed)?;
    indexes.finish(work, &staged, &numbers)?;
    virtual_tables::refill_fed(work, &feeds, &staged)?;
    constraints::check(work, &links, &mut staged)?;
    merge_counters(work, &staged)?;
    conn.run("COMMIT")?;
    numbers.outcome(work)
}

fn merge_header(work: &Work, conflicts: &mut Conflicts) -> Result<()> {
    let [base, mine, theirs] = [work.base(), work.mine(), work.theirs()].map(|side| &side.schema.header);
    if choose(&base.encoding, &mine.encoding, &theirs.encoding) != Some(&theirs.encoding) {
        return Err(stop(
            "the local side changed the database's text encoding",
            "Change the encoding after merging instead.",
        ));
    }
    let mut pick = |name: &str, values: [i64; 3]| match choose(values[0], values[1], values[2]) {
        Some(value) => Ok(value),
        None => {
            let cells = values.map(Value::Integer);
            conflicts.record(ConflictKind::Updated, "(header)", &[], name, [0, 1, 2].map(|at| Some(&cells[at])))?;
            Ok::<_, Error>(if work.options.prefer == Some(Prefer::Local) { values[1] } else { values[2] })
        }
    };
    let mut header = theirs.clone();
    header.user_version = pick("user_version", [base, mine, theirs].map(|header| header.user_version))?;
    header.application_id = pick("application_id", [base, mine, theirs].map(|header| header.application_id))?;
    if header != *theirs { header.write(&work.result.conn) } else { Ok(()) }
}

/// No id that either side has given out may be given out again.
fn merge_counters(work: &Work, staged: &[staging::Staged]) -> Result<()> {
    let result = Side::of(work.result)?;
    let (mine, theirs, now) = (work.mine().counters()?, work.theirs().counters()?, result.counters()?);
    for object in result.schema.of_kind(Kind::Table).filter(|_| result.schema.has_counters) {
        let name = &object.name;
        let [mine, theirs, now] = [&mine, &theirs, &now].map(|counters| counters.get(name).and_then(Value::integer));
        let mut wanted = mine.max(theirs);
        if let Some(table) = staged.iter().find(|table| table.shape.name == *name && table.shape.is_autoincrement()) {
            wanted = wanted.max(table.highest_written);
        }
        if wanted != now && result.table(name)?.is_some_and(|table| table.is_autoincrement()) {
            Counters::set(&work.result.conn, name, wanted.map(Value::Integer).as_ref())?;
        }
    }
    Ok(())
}
