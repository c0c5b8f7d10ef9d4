//! References whose names say that they hold ids and not whose, such as `object_id` or `fk`.

use super::ids::{Tally, latest_ids};
use super::names;
use super::rule::{Finding, Reference, Rule};
use crate::diff::Side;
use crate::error::Result;

/// With more tables than this to choose from, one fits by chance.
const MOST_CANDIDATES: usize = 200;

pub(crate) fn is_generic(column: &str) -> bool {
    let stem = names::id_stem(column).map(|stem| stem.concat());
    let stem = stem.or_else(|| column.to_ascii_lowercase().strip_suffix("id").map(str::to_owned));
    let is_a_key = ["id", "pk"].iter().any(|key| column.eq_ignore_ascii_case(key));
    !is_a_key
        && stem.is_some_and(|stem| {
            ["", "object", "obj", "entity", "record", "row", "doc", "target", "foreign"].contains(&stem.as_str())
        })
}

/// The one candidate that had all the column's older values as ids, and whose new rows on each side are
/// all that the column's new values point at. `states` are the base and the two sides.
pub(crate) fn find(states: [&Side; 3], child: &str, column: &str, candidates: &[String]) -> Result<Option<Finding>> {
    let [base, local, remote] = states;
    let older = latest_ids(base, child, column)?;
    let mut newer = Vec::new();
    for side in [local, remote] {
        newer.push((side, &latest_ids(side, child, column)? - &older));
    }
    if older.len() < 2 || newer.iter().any(|(_, ids)| ids.is_empty()) || candidates.len() > MOST_CANDIDATES {
        return Ok(None);
    }
    let mut fitting = Vec::new();
    for parent in candidates {
        let mut fits = Tally::of_ids(base, &older, parent)?.found == older.len();
        for (side, ids) in &newer {
            fits = fits
                && Tally::of_ids(base, ids, parent)?.found == 0
                && Tally::of_ids(side, ids, parent)?.found == ids.len();
        }
        if fits {
            fitting.push(parent);
        }
    }
    if fitting.len() > 1 {
        fitting
            .retain(|parent| *parent != child && names::words(parent).iter().all(|word| names::has_any(child, word)));
    }
    let [parent] = fitting[..] else { return Ok(None) };
    let reference = Reference { column: column.to_owned(), table: parent.clone(), when: None };
    let evidence = format!("it is named as an id, and on each side its new values are the new ids of {parent}");
    Ok(Some(Finding::inferred(child, Rule::Reference(reference), evidence)))
}
