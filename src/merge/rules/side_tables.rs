//! Virtual tables that the application fills under the ids of another table's rows.

use super::ids::Tally;
use super::names;
use super::rule::{Finding, Reference, Rule};
use super::search::Search;
use crate::diff::Side;
use crate::error::Result;
use crate::sqlite::{Finder, Keying, Object, Value, quote, tokens};

const SAMPLE: usize = 20;

pub(crate) enum Verdict {
    OwnIds,
    KeyedBy(Finding),
    /// Its ids are all ids of these tables, and nothing says whether that is chance.
    PerhapsKeyedBy(Vec<String>),
}

/// What a virtual table calls its rowid, in lower case.
pub(crate) fn id_name(object: &Object) -> String {
    let (module, columns) = tokens::module(&object.sql);
    let is_the_key = |column: &&&str| tokens::scan(column).any(|token| token.is("primary"));
    let declared = if module.starts_with("rtree") { columns.first() } else { columns.iter().find(is_the_key) };
    let name = declared.and_then(|column| tokens::scan(column).next()).map(|token| token.name());
    name.unwrap_or_else(|| "rowid".to_owned()).to_ascii_lowercase()
}

/// `candidates` are the tables that it could be keyed by, whatever their names.
pub(crate) fn judge(search: &Search, index: &Object, candidates: &[String]) -> Result<Verdict> {
    if tokens::module_option(&index.sql, "content").is_some_and(|content| !content.is_empty()) {
        return Ok(Verdict::OwnIds);
    }
    let keyed_by = |parent: &str, evidence: String| {
        let reference = Reference { column: id_name(index), table: parent.to_owned(), when: None };
        Verdict::KeyedBy(Finding::inferred(&index.name, Rule::Reference(reference), evidence))
    };
    if let Some(parent) = named_parent(search, index)?
        && tally(search, index, &parent)?.is_most()
    {
        return Ok(keyed_by(&parent, format!("it is named after {parent}, and has no ids but that table's")));
    }
    let has_text =
        tokens::module(&index.sql).0.starts_with("fts") && tokens::module_option(&index.sql, "content").is_none();
    let mut possible = Vec::new();
    for parent in candidates {
        if search.schema.table(parent)?.is_none_or(|table| table.keying != Keying::Rowid) {
            continue;
        }
        let tally = tally(search, index, parent)?;
        if tally.seen > 0 && tally.is_all() && (!has_text || shares_words(search, index, parent)?) {
            possible.push(parent.clone());
        }
    }
    Ok(match &possible[..] {
        [] => Verdict::OwnIds,
        [parent] if has_text => keyed_by(parent, format!("each row has the words of the row of {parent} with its id")),
        [parent] if ends_together(search, index, parent)? => {
            keyed_by(parent, format!("on each side it has no ids but those of {parent}, up to the last"))
        }
        _ => Verdict::PerhapsKeyedBy(possible),
    })
}

fn named_parent(search: &Search, index: &Object) -> Result<Option<String>> {
    if let Some(parent) = search.table_called(&names::id_stem(&id_name(index)).unwrap_or_default(), &index.name)? {
        return Ok(Some(parent));
    }
    let mut words = names::words(&index.name);
    words.retain(|word| {
        !names::has_any(word, "fts fts3 fts4 fts5 search index idx vec vss vector embedding rtree bound")
    });
    if let Some(last) = words.last_mut()
        && let Some(noun) = ["index", "search", "fts"].iter().find_map(|ending| last.strip_suffix(ending))
    {
        *last = noun.to_owned();
    }
    while !words.is_empty() {
        if let Some(parent) = search.table_called(&words, &index.name)? {
            return Ok(Some(parent));
        }
        words.pop();
    }
    Ok(None)
}

/// The highest ids, read from a shadow table so that no module is needed.
fn latest_ids(side: &Side, index: &Object) -> Result<Vec<Value>> {
    for suffix in ["content", "docsize", "rowid", "rowids"] {
        let name = format!("{}_{suffix}", index.name);
        if side.table(&name)?.is_some_and(|table| table.keying == Keying::Rowid) {
            let sql = format!("SELECT rowid FROM main.{} ORDER BY 1 DESC LIMIT {SAMPLE}", quote(&name));
            return Ok(side.state.conn.rows(&sql, &[])?.concat());
        }
    }
    Ok(Vec::new())
}

fn tally(search: &Search, index: &Object, parent: &str) -> Result<Tally> {
    let mut tally = Tally::default();
    for side in search.sides {
        tally.add(side, &latest_ids(side, index)?, parent)?;
    }
    Ok(tally)
}

/// Whether most rows of a full-text table have a word in common with the parent's row of the same id.
fn shares_words(search: &Search, index: &Object, parent: &str) -> Result<bool> {
    let words_of = |values: &[Value]| values.iter().flat_map(|value| names::words(&value.name())).collect::<Vec<_>>();
    let mut tally = Tally::default();
    for side in search.sides {
        let (Some(own), Some(other)) = (side.readable(&index.name)?, side.table(parent)?) else { continue };
        let (mut own_rows, mut other_rows) =
            (Finder::new(&side.state.conn, &own)?, Finder::new(&side.state.conn, &other)?);
        for id in latest_ids(side, index)?.iter().filter_map(Value::integer) {
            let (Some(row), Some(source)) = (own_rows.by_rowid(id)?, other_rows.by_rowid(id)?) else { continue };
            let in_source: std::collections::HashSet<String> = words_of(&source.values).into_iter().collect();
            tally.seen += 1;
            tally.found += usize::from(words_of(&row.values).iter().any(|word| in_source.contains(word)));
        }
    }
    Ok(2 * tally.found > tally.seen)
}

/// Whether the two tables have the same highest id in each state, and not just one row.
fn ends_together(search: &Search, index: &Object, parent: &str) -> Result<bool> {
    for side in search.sides {
        let ids = latest_ids(side, index)?;
        if ids.len() < 2
            || side.state.conn.value(&format!("SELECT max(rowid) FROM main.{}", quote(parent)), &[])? != ids[0]
        {
            return Ok(false);
        }
    }
    Ok(true)
}
