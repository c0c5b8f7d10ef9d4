//! What a merge's entry says of the side that it took in.

use std::rc::Rc;

use super::Side;
use super::ancestry::Ancestry;
use crate::error::Result;
use crate::history::line::Node;
use crate::manifest::{Carried, MergeRecord};
use crate::merge::{Renumbering, spell, unspell};
use crate::util::text;

/// How many states one entry names, and how many earlier records it carries on.
const MOST: usize = 200;

/// `own` are the states that only the local side has, newest first. The first record is for those,
/// and the rest are the ones that they carried, with `ids` applied.
pub(super) fn merged(own: &[Rc<Node>], ids: &Renumbering) -> Result<Vec<MergeRecord>> {
    let own = &own[..own.len().min(MOST)];
    let from = own.iter().map(|node| node.digest.short()).collect();
    let mut records = vec![MergeRecord { from, renumbered: spell(ids) }];
    for earlier in own.iter().flat_map(|node| &node.entry.merged).take(MOST) {
        let mut composed = ids.clone();
        for (table, map) in unspell(&earlier.renumbered)? {
            let later = composed.entry(table).or_default();
            *later = map.then(later);
        }
        records.push(MergeRecord { from: earlier.from.clone(), renumbered: spell(&composed) });
    }
    records.retain(|record| !record.from.is_empty());
    Ok(records)
}

/// How the result's pushes differ from the remote side's.
pub(super) fn carried(ancestry: &Ancestry, local: Side, settled: bool) -> Carried {
    let (local_pushes, base) = (&ancestry.side(local).pushes, &ancestry.in_base);
    if !ancestry.is_traced {
        // Which pushes these are is unknown, so the merge stands for them.
        return Carried { settled: true, ..Carried::default() };
    }
    Carried {
        added: local_pushes.difference(base).copied().collect(),
        removed: base.difference(local_pushes).copied().collect(),
        settled,
    }
}

pub(super) fn message(own: &[Rc<Node>]) -> String {
    let messages: Vec<&String> = own.iter().rev().filter_map(|node| node.entry.message.as_ref()).collect();
    if messages.is_empty() {
        return "Merge".to_owned();
    }
    format!("Merge: {}", text::some_of(&messages, 3).replace("Merge: ", ""))
}
