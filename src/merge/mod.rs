//! The three-way merge of rows and schemas that pull, undo and the git driver share.
//!
//! The result starts as a fork of `theirs`, whose ids never change. It is given the merged schema;
//! then `mine`'s changes, renumbered where they must be, are merged into it row by row, and what
//! they touched is checked. None of the three states is written to, so a stop changes nothing.

mod conflict;
mod constraints;
mod ids;
mod links;
mod renumber;
mod reshape;
mod rows;
mod schema;
mod staging;
mod virtual_tables;

pub(crate) use conflict::{Conflict, ConflictKind, Conflicts, Prefer};
pub(crate) use ids::{IdMap, Renumbering};

use crate::diff::{Comparison, Side};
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
}

/// What history says of the ids in the three states, where earlier merges have changed some.
#[derive(Default)]
pub(crate) struct Lineage {
    pub base_to_theirs: Renumbering,
    pub mine_to_base: Renumbering,
    /// For rows of `mine` that `theirs` has already taken in.
    pub mine_to_theirs: Renumbering,
    /// If `theirs` does not descend from `base`, the last state it shares. A row that `base` gained
    /// after that is not in `theirs`, whatever has its id there.
    pub ancestor: Option<State>,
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
    /// An empty database with the merged tables.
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
    let (base_to_mine, base_to_theirs) =
        (Comparison::new(sides.base, sides.mine)?, Comparison::new(sides.base, sides.theirs)?);
    if lineage.base_to_theirs.is_empty() && lineage.mine_to_base.is_empty() {
        for (changes, other) in [(&base_to_mine, sides.theirs), (&base_to_theirs, sides.mine)] {
            if lineage.ancestor.is_none() && changes.is_same()? {
                return Ok(Merged { state: other.fork()?, ids: Renumbering::default() });
            }
        }
    }
    let objects = schema::merge(&base_to_mine.old.schema, &base_to_mine.new.schema, &base_to_theirs.new.schema)?;
    let (blueprint, result) = (schema::blueprint(&objects, sides.theirs)?, sides.theirs.fork()?);
    let work = Work { base_to_mine, base_to_theirs, blueprint: Side::of(&blueprint)?, result: &result, options };
    // An error of SQLite's about the data is the user's to resolve, as every other stop is.
    let ids = carry_out(&work, &objects, lineage, conflicts).map_err(|error| {
        if error.is_about_content() && !error.is_corrupt() { stop(error.reason(), RECONCILE) } else { error }
    })?;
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
    let links = links::Links::read(work, objects)?;
    let indexes = virtual_tables::Plan::new(work, &links, lineage)?;
    schema::check_nothing_stranded(work)?;
    let mut staged = staging::stage(work, &indexes)?;
    indexes.stage(work, &mut staged)?;

    conn.run("BEGIN")?;
    let relaxed = reshape::before_rows(work, objects, &indexes)?;
    let numbers = renumber::decide(work, &links, lineage, &mut staged)?;
    for table in &mut staged {
        rows::merge(work, table, &numbers, conflicts)?;
    }
    merge_header(work, conflicts)?;
    conflicts.stop_if_asked(work.options.prefer)?;
    reshape::after_rows(work, objects, &relaxed)?;
    indexes.finish(work, &staged, &numbers)?;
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
    let (base, mine, theirs, now) =
        (work.base().counters()?, work.mine().counters()?, work.theirs().counters()?, result.counters()?);
    for object in result.schema.of_kind(Kind::Table).filter(|_| result.schema.has_counters) {
        let name = &object.name;
        let [base, mine, theirs, now] =
            [&base, &mine, &theirs, &now].map(|counters| counters.get(name).and_then(Value::integer));
        let mut wanted = choose(base, mine, theirs).unwrap_or(mine.max(theirs));
        if let Some(table) = staged.iter().find(|table| table.shape.name == *name && table.shape.is_autoincrement()) {
            wanted = wanted.max(table.highest_written);
        }
        if wanted != now && result.table(name)?.is_some_and(|table| table.is_autoincrement()) {
            Counters::set(&work.result.conn, name, wanted.map(Value::Integer).as_ref())?;
        }
    }
    Ok(())
}
