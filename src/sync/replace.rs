//! Giving the live database other content, as unpushed changes: `db restore` and `db import`.

use crate::chain::Chain;
use crate::diff::{Comparison, Summary};
use crate::error::Result;
use crate::history::revisions::Revision;
use crate::local::install::{self, Locked, Rewrite};
use crate::local::position::Stored;
use crate::local::saved;
use crate::local::tables::{self, Carrying};
use crate::sqlite::{State, kv};
use crate::states::States;
use crate::workspace::Database;

/// Makes a past state the live database. Local tables keep their rows.
pub(crate) fn restore(db: &Database, states: &States, revision: &Revision) -> Result<Summary> {
    let past = revision.state(db, states)?;
    match revision.chain() {
        Some(chain) => replace(db, states, "restore", &past, Some(chain)),
        None => replace(db, states, "restore", &*tables::shared(db, &past)?, None),
    }
}

/// Makes `content` the live database. `chain` is given if it is a pushed state.
/// A local table keeps its rows, unless `content` is no pushed state and has some for it.
pub(crate) fn replace(
    db: &Database,
    states: &States,
    command: &str,
    content: &State,
    chain: Option<&Chain>,
) -> Result<Summary> {
    kv::read(&content.conn)?;
    let shared = chain.map(|_| tables::shared(db, content)).transpose()?;
    let new = shared.as_deref().unwrap_or(content);
    let Some(live) = db.open()? else {
        // Based on the manifest, so that a push records this content in its place.
        let position = Stored::at(db.read_manifest()?.map(|manifest| manifest.chain()).as_ref(), None);
        install::create_from(db, new, &position)?;
        return Comparison::new(&new.emptied()?, new)?.outline();
    };
    let plan = |locked: &Locked| {
        let mut pushed = saved::pushed_reference(states, locked.whole)?;
        pushed.extend(chain.map(|chain| content.fork().map(|state| (chain.clone(), state))).transpose()?);
        let carrying = Carrying { replaced: tables::filled(db, new)?, ..Carrying::default() };
        Ok((Rewrite { pushed, carrying: Some(carrying), ..Rewrite::to(new.fork()?) }, ()))
    };
    install::rewrite(db, &live, command, plan).map(|((), changed, _)| changed)
}
