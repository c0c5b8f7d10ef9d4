//! Finding the rows that both sides made for one thing, such as the tag `news`, under different keys.

use std::collections::HashMap;

use super::Numbers;
use crate::diff::Pairing;
use crate::error::Result;
use crate::merge::rules::sequences::unique_keys;
use crate::merge::rules::{ColumnRule, Finding, Rule, columns};
use crate::merge::staging::Staged;
use crate::merge::work::Work;
use crate::sqlite::{Finder, Row, Table, Value};

/// A key of at least this many bytes is taken to be random, as a UUID is.
const RANDOM_KEY: usize = 16;

/// Columns in which equal rows are one row.
struct Identity {
    /// Each with whether it ignores case.
    columns: Vec<(usize, bool)>,
    finding: Finding,
    /// Whether a rule says so. A UNIQUE index alone only says that two such rows cannot both stay.
    is_certain: bool,
    /// The keys of the remote side's new rows.
    remote: HashMap<Vec<u8>, Vec<Value>>,
}

impl Identity {
    fn of(&self, row: &Row) -> Option<Vec<u8>> {
        let value = |(at, ignores_case): &(usize, bool)| match &row.values[*at] {
            Value::Null => None,
            Value::Text(text) if *ignores_case => Some(Value::Text(text.to_ascii_lowercase())),
            other => Some(other.clone()),
        };
        Some(Pairing::fingerprint(&self.columns.iter().map(value).collect::<Option<Vec<_>>>()?))
    }
}

/// Matches one table's new local rows with the remote side's.
pub(super) struct Twins {
    shape: Table,
    identities: Vec<Identity>,
    /// The question to ask about two rows that clash and are not alike, and the rule that would join them.
    near_miss: Option<(String, Rule)>,
}

impl Twins {
    pub fn new(work: &Work, numbers: &Numbers, shape: &Table) -> Result<Self> {
        let mut identities = identities(work, shape)?;
        let ids = numbers.tables.get(&shape.name.to_ascii_lowercase()).filter(|_| shape.id_column().is_some());
        if !identities.is_empty() {
            let known = ids.map(|ids| [ids.from_base.inverse(), ids.from_local.inverse()]).unwrap_or_default();
            work.base_to_remote.rows(shape, &mut |old, new| {
                let Some(row) = new else { return Ok(()) };
                let is_new = old.is_none() || ids.is_some_and(|ids| ids.from_base.contains(row.rowid));
                for identity in
                    identities.iter_mut().filter(|_| is_new && known.iter().all(|ids| !ids.contains(row.rowid)))
                {
                    if let Some(values) = identity.of(&row) {
                        identity.remote.entry(values).or_insert(shape.key_of(&row.values));
                    }
                }
                Ok(())
            })?;
        }
        Ok(Self { shape: shape.clone(), identities, near_miss: None })
    }

    /// The remote row that a new local row is, and the rule that says so. No other row gets it after that.
    pub fn claim(&mut self, work: &Work, remote: &mut Finder, row: &Row) -> Result<Option<(Row, Finding)>> {
        for identity in &mut self.identities {
            let Some(key) = identity.of(row).and_then(|values| identity.remote.remove(&values)) else { continue };
            let Some(twin) = remote.like(&key)? else { continue };
            let shape = &self.shape;
            let is_at_odds = |at: &usize| {
                let is_key =
                    shape.columns[*at].key_place > 0 || identity.columns.iter().any(|(column, _)| column == at);
                !is_key && row.values[*at] != twin.values[*at] && !has_a_rule(work, shape, *at, [row, &twin])
            };
            let Some(at) = (0..shape.columns.len()).find(is_at_odds).filter(|_| !identity.is_certain) else {
                return Ok(Some((twin, identity.finding.clone())));
            };
            let names: Vec<&str> = identity.columns.iter().map(|(at, _)| shape.columns[*at].name.as_str()).collect();
            let values: Vec<Value> = identity.columns.iter().map(|(at, _)| row.values[*at].clone()).collect();
            let question = format!(
                "both sides added a row to {} with {} {}, which is UNIQUE, and the two differ in {}",
                shape.name,
                names.join(", "),
                Value::key_text(&values),
                shape.columns[at].name
            );
            self.near_miss.get_or_insert((question, identity.finding.rule.clone()));
        }
        Ok(None)
    }

    /// To call unless the rows that clashed have been moved apart.
    pub fn doubt_near_misses(self, work: &Work) {
        if let Some((question, rule)) = self.near_miss {
            work.rules.doubt(&self.shape.name, question, vec![(rule, "such rows are one thing")]);
        }
    }

    /// For a table whose key is no id: gives each local twin the remote row's key, and each row of
    /// the base the key under which the remote side has it now.
    pub fn rekey(&mut self, work: &Work, numbers: &mut Numbers, staged: Option<&mut Staged>) -> Result<()> {
        let Some(table) = numbers.result.table(&self.shape.name)?.filter(|_| !self.identities.is_empty()) else {
            return Ok(());
        };
        let (shape, mut remote) = (self.shape.clone(), Finder::new(&work.result.conn, &table)?);
        let (mapper, mut rows) = (numbers.mapper(&shape), Vec::new());
        let is_random = |row: &Row| matches!(&shape.key_of(&row.values)[..], [Value::Text(key) | Value::Blob(key)] if key.len() >= RANDOM_KEY);
        let is_certain = self.identities.iter().all(|identity| identity.is_certain);
        let mut find = |twins: &mut Self, row: Row, is_local: bool| {
            if (is_certain || is_random(&row))
                && let Some((twin, finding)) = twins.claim(work, &mut remote, &row)?
            {
                rows.push((shape.key_of(&row.values), shape.key_of(&twin.values), finding, is_local, is_random(&row)));
            }
            Ok(())
        };
        work.base_to_remote.rows(&shape, &mut |old, new| match (old, new) {
            (Some(gone), None) => find(self, numbers.of_base(&mapper, gone)?, false),
            _ => Ok(()),
        })?;
        // A row that the remote side replaced by an unlike one is simply gone.
        self.near_miss = None;
        if let Some(staged) = staged {
            for change in staged.changes.pairs()? {
                if let (None, Some(row)) = change? {
                    find(self, numbers.of_local(&mapper, row)?, true)?;
                }
            }
        }
        let key_names: Vec<String> = shape.key_names().into_iter().map(str::to_owned).collect();
        rows.retain(|(old, new, ..)| old != new);
        let are_all_random = rows.iter().all(|(.., is_random)| *is_random);
        for (old, new, finding, is_local, _) in rows {
            let rekeying = numbers.rekeying(&shape, &key_names, &finding);
            rekeying.is_unmistakable = are_all_random;
            if is_local { &mut rekeying.moved } else { &mut rekeying.carried }.insert(Pairing::fingerprint(&old), new);
        }
        Ok(())
    }
}

fn identities(work: &Work, shape: &Table) -> Result<Vec<Identity>> {
    if shape.is_virtual() || !work.is_touched_remotely(&shape.name) {
        return Ok(Vec::new());
    }
    let identity = |names: Vec<(String, bool)>, finding: Finding, is_certain: bool| {
        let columns: Option<Vec<_>> =
            names.iter().map(|(name, ignores_case)| Some((shape.column(name)?, *ignores_case))).collect();
        Some(Identity {
            columns: columns.filter(|columns| !columns.is_empty())?,
            finding,
            is_certain,
            remote: HashMap::new(),
        })
    };
    if let Some((names, finding)) = work.rules.identity(&shape.name) {
        return Ok(identity(names.iter().map(|name| (name.clone(), false)).collect(), finding.clone(), true)
            .into_iter()
            .collect());
    }
    // A key that means something, as a year does, keeps its row apart from any other.
    if !work.is_serial(shape) {
        return Ok(Vec::new());
    }
    let mut found = Vec::new();
    let conn = &if work.remote().schema.named(&shape.name).is_some() { work.remote() } else { work.local() }.state.conn;
    for (names, _) in unique_keys(conn, &shape.name)?.into_iter().filter(|(_, is_primary)| !is_primary) {
        let rule = Rule::Identity(names.iter().map(|(name, _)| name.clone()).collect());
        found.extend(identity(
            names,
            Finding::inferred(&shape.name, rule, "it is UNIQUE, and the two rows agree in the rest"),
            false,
        ));
    }
    Ok(found)
}

/// Whether two rows that differ in a column can still be one, since it holds a time or a total.
fn has_a_rule(work: &Work, shape: &Table, at: usize, rows: [&Row; 2]) -> bool {
    let (name, values) = (&shape.columns[at].name, rows.map(|row| &row.values[at]));
    match work.rules.column(&shape.name, name) {
        Some((rule, _)) => rule != ColumnRule::Conflict,
        None => {
            let is_a_total =
                !work.keepers.of(&shape.name, name).is_empty() || crate::merge::rules::names::has_any(name, "count");
            columns::extreme(shape, name, &work.keepers, &values).is_some()
                || is_a_total && columns::number(values[0]).is_some()
        }
    }
}
