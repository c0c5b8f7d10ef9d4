//! Full-text and R-tree tables, whose shadow tables make sense only as a whole.

use std::collections::{BTreeMap, BTreeSet};

use super::feeds::Feed;
use super::ids::{Links, Numbers};
use super::staging::Staged;
use super::work::{Work, misfit, stop};
use crate::diff::{Comparison, Side, Storage};
use crate::error::{Result, unless_unfit};
use crate::sqlite::{Kind, Object, Schema, Value, quote, tokens};

enum Method {
    /// Only the local side changed it, so its shadow tables are copied.
    Copy(Storage),
    /// Its rows are merged, and written through the module.
    ByContent,
    /// It is rebuilt from the merged table that it indexes.
    Rebuild,
    /// It keeps no rows, and is emptied and filled again as its triggers would.
    Refill,
}

/// How each virtual table that needs work is merged, by its name in lower case.
pub(super) struct Plan {
    methods: BTreeMap<String, Method>,
    /// Those that the remote side lacks in their merged form, and the module is to make afresh.
    remade: BTreeSet<String>,
}

fn has_changed(changes: &Comparison, object: &Object) -> Result<bool> {
    if changes.old.schema.counterpart(object) != changes.new.schema.counterpart(object) {
        return Ok(true);
    }
    for name in changes.tables() {
        if changes.new.schema.shadow_owner(name).is_some_and(|owner| owner.id() == object.id())
            && changes.has_changed_rows(name)?
        {
            return Ok(true);
        }
    }
    Ok(false)
}

fn no_way(name: &str, why: &str) -> crate::error::Error {
    stop(
        format!("{why} virtual table {name}, whose rows cannot be read back to be merged"),
        "If an extension has its module, as sqlite-vec does, name that in `extensions` in .stencila/db.local.toml. If not, take back the local changes to it, merge, then make them again.",
    )
}

impl Plan {
    pub fn new(work: &Work, links: &Links, feeds: &[Feed]) -> Result<Self> {
        let mut plan = Self { methods: BTreeMap::new(), remade: BTreeSet::new() };
        for object in work.blueprint.schema.of_kind(Kind::VirtualTable) {
            let name = object.name.to_ascii_lowercase();
            let (local, remote) =
                (has_changed(&work.base_to_local, object)?, has_changed(&work.base_to_remote, object)?);
            let is_remote = work.remote().schema.counterpart(object) == Some(object);
            let method = match if is_remote { work.remote() } else { work.local() }.storage(object)? {
                Storage::IndexOf(content) => {
                    // Through a view, a change to any table may be a change to what is indexed.
                    let is_view = work.blueprint.schema.named(&content).is_none_or(|source| source.kind != Kind::Table);
                    let touched = |changes: &Comparison| {
                        Ok::<_, crate::error::Error>(is_view || changes.has_changed_rows(&content)?)
                    };
                    let unseen =
                        work.local().schema.counterpart(object) != Some(object) && touched(&work.base_to_local)?;
                    match unseen || local && (remote || touched(&work.base_to_remote)?) {
                        true => Method::Rebuild,
                        false => Method::Copy(Storage::IndexOf(content)),
                    }
                }
                Storage::Rows(_) if local && remote && !is_remote => {
                    return Err(misfit(format!(
                        "the local side redefined {}, and the remote side changed its rows",
                        object.name
                    )));
                }
                Storage::Rows(_)
                    if local && (remote || links.has_references(&name) || work.counterparts.contains_key(&name)) =>
                {
                    Method::ByContent
                }
                Storage::Opaque if local && is_remote && is_contentless_and_fed(work, object, feeds)? => Method::Refill,
                Storage::Opaque if local && remote => {
                    if has_changed(&Comparison::new(work.remote().state, work.local().state)?, object)? {
                        return Err(no_way(&object.name, "both sides changed"));
                    }
                    Method::Copy(Storage::Opaque)
                }
                storage => Method::Copy(storage),
            };
            if !is_remote && !matches!(method, Method::Copy(_)) {
                plan.remade.insert(name.clone());
            }
            if local || matches!(method, Method::Rebuild) {
                plan.methods.insert(name, method);
            }
        }
        Ok(plan)
    }

    /// Whether this is a shadow table that must not be merged as an ordinary one. The settings of
    /// a full-text table are ordinary rows.
    pub fn handles(&self, work: &Work, table: &str) -> bool {
        let method = work
            .blueprint
            .schema
            .shadow_owner(table)
            .and_then(|owner| self.methods.get(&owner.name.to_ascii_lowercase()));
        matches!(method, Some(Method::ByContent | Method::Rebuild | Method::Refill)) && !table.ends_with("_config")
    }

    /// Whether this is a virtual table to be made afresh, or one of its shadow tables.
    pub fn is_remade(&self, schema: &Schema, object: &Object) -> bool {
        let owner = match object.kind {
            Kind::VirtualTable => Some(object),
            Kind::Table => schema.shadow_owner(&object.name),
            _ => None,
        };
        owner.is_some_and(|owner| self.remade.contains(&owner.name.to_ascii_lowercase()))
    }

    /// Adds the local changes to the tables that are merged by content.
    pub fn stage(&self, work: &Work, staged: &mut Vec<Staged>) -> Result<()> {
        for (name, _) in self.methods.iter().filter(|(_, method)| matches!(method, Method::ByContent)) {
            let remade = self.remade.contains(name);
            let (Some(local), Some(shape)) =
                (work.local().readable(name)?, if remade { work.local() } else { work.remote() }.readable(name)?)
            else {
                return Err(no_way(name, "both sides changed"));
            };
            if let Some(column) = local.columns.iter().find(|column| shape.column(&column.name).is_none()) {
                return Err(misfit(format!(
                    "the local side wrote to {name}, from which the remote side dropped {}",
                    column.name
                )));
            }
            let mut changes = Staged::new(work, shape.clone());
            work.base_to_local.virtual_rows(&shape, remade, &mut |old, new| changes.add(old, new))?;
            staged.push(changes);
        }
        Ok(())
    }

    /// Rebuilds the indexes that need it, and stops if a copied one points at ids that changed.
    pub fn finish(&self, work: &Work, feeds: &[Feed], staged: &mut [Staged], numbers: &Numbers) -> Result<()> {
        for (name, method) in &self.methods {
            let rebuild = match method {
                Method::Copy(Storage::IndexOf(content)) => staged
                    .iter()
                    .any(|table| table.shape.name.eq_ignore_ascii_case(content) && (table.renumbered || table.mixed)),
                Method::Copy(Storage::Opaque) if numbers.reach(name, numbers.links.id_name(name)) => {
                    return Err(no_way(name, "rows were renumbered that are listed in"));
                }
                Method::Refill => {
                    work.result.conn.run(&format!("INSERT INTO {0} ({0}) VALUES ('delete-all')", quote(name)))?;
                    for feed in feeds.iter().filter(|feed| feed.on_insert && feed.index.eq_ignore_ascii_case(name)) {
                        work.result.conn.run(&feed.refill())?;
                    }
                    false
                }
                Method::ByContent => has_lost_a_real(work, name, staged)?,
                other => matches!(other, Method::Rebuild),
            };
            if rebuild {
                work.result.conn.run(&format!("INSERT INTO {0} ({0}) VALUES ('rebuild')", quote(name)))?;
            }
        }
        // A mending script runs with triggers off, and may have changed what any index is of.
        for index in work.blueprint.schema.of_kind(Kind::VirtualTable).filter(|_| work.policy.mending.is_some()) {
            if let Storage::IndexOf(_) = Side::of(work.result)?.storage(index)? {
                work.result.conn.run(&format!("INSERT INTO {0} ({0}) VALUES ('rebuild')", quote(&index.name)))?;
            }
        }
        Ok(())
    }
}

/// Whether the merge took a REAL out of a full-text table that versions of SQLite print differently. The
/// module removes the words that it would index now, and those may not be the ones that it has.
fn has_lost_a_real(work: &Work, name: &str, staged: &mut [Staged]) -> Result<bool> {
    let Some(table) = staged.iter_mut().find(|table| table.shape.name.eq_ignore_ascii_case(name)) else {
        return Ok(false);
    };
    if !work.blueprint.schema.named(name).is_some_and(is_full_text) {
        return Ok(false);
    }
    let is_long =
        |value: &Value| matches!(value, Value::Real(number) if format!("{number:.14e}").parse() != Ok(*number));
    for change in table.written.pairs()? {
        if change?.0.is_some_and(|before| before.values.iter().any(is_long)) {
            return Ok(true);
        }
    }
    Ok(false)
}

fn is_full_text(object: &Object) -> bool {
    tokens::module(&object.sql).0.starts_with("fts")
}

/// Whether a full-text table keeps no rows, and on each side lists just as many as its triggers give.
fn is_contentless_and_fed(work: &Work, index: &Object, feeds: &[Feed]) -> Result<bool> {
    let feeds: Vec<&Feed> = feeds.iter().filter(|feed| feed.on_insert && feed.index == index.name).collect();
    let is_contentless =
        tokens::module(&index.sql).0 == "fts5" && tokens::module_option(&index.sql, "content").as_deref() == Some("");
    let may_be_stale =
        work.is_touched_remotely(&index.name) || feeds.iter().any(|feed| work.is_touched_remotely(&feed.source));
    Ok(is_contentless
        && !feeds.is_empty()
        && may_be_stale
        && is_only_fed(work.local(), index, &feeds)?
        && is_only_fed(work.remote(), index, &feeds)?)
}

/// Whether triggers account for every row that a virtual table has on a side.
fn is_only_fed(side: &Side, index: &Object, feeds: &[&Feed]) -> Result<bool> {
    let count = |query: &str| unless_unfit(side.state.conn.integer(&format!("SELECT count(*) FROM ({query})")));
    let mut fed = 0;
    for feed in feeds {
        let Some(rows) = count(&feed.query())? else { return Ok(false) };
        fed += rows;
    }
    Ok(Some(fed) == count(&format!("SELECT 1 FROM {}", quote(&index.name)))?)
}

/// Fills a virtual table afresh from the triggers that feed it, where merging its rows cannot have
/// kept it in step: both sides changed a row of its source, or one side had no such trigger yet.
pub(super) fn refill_fed(work: &Work, feeds: &[Feed], staged: &[Staged]) -> Result<()> {
    let result = Side::of(work.result)?;
    for index in result.schema.of_kind(Kind::VirtualTable) {
        if !matches!(result.storage(index)?, Storage::Rows(_)) {
            continue;
        }
        let feeds: Vec<&Feed> = feeds.iter().filter(|feed| feed.on_insert && feed.index == index.name).collect();
        let mut stale = work.policy.mending.is_some() && !feeds.is_empty();
        for feed in &feeds {
            stale |= staged.iter().any(|table| table.mixed && table.shape.name.eq_ignore_ascii_case(&feed.source));
            for changes in [&work.base_to_local, &work.base_to_remote]
                .into_iter()
                .filter(|changes| changes.new.schema.counterpart(index).is_none())
            {
                stale |= changes.has_changed_rows(&feed.source)?;
            }
        }
        let can_be_refilled = |side: &Side| -> Result<bool> {
            Ok(side.schema.counterpart(index).is_none() || is_only_fed(side, index, &feeds)?)
        };
        if stale && can_be_refilled(work.local())? && can_be_refilled(work.remote())? {
            work.result.conn.run(&format!("DELETE FROM main.{}", quote(&index.name)))?;
            if is_full_text(index) {
                // This drops any words that another SQLite made of the deleted rows.
                work.result.conn.run(&format!("INSERT INTO main.{0} ({0}) VALUES ('rebuild')", quote(&index.name)))?;
            }
            feeds.iter().try_for_each(|feed| work.result.conn.run(&feed.refill()))?;
        }
    }
    Ok(())
}
