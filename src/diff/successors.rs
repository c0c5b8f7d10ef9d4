//! What a column is called in a later form of its table, going by the order of the columns alone.

use crate::sqlite::{Column, Table};

pub(crate) enum Successor<'t> {
    /// No dropping and adding of columns could have put it there.
    Certain(&'t Column),
    Possible(&'t Column),
    None,
}

/// `column` is one that `before` has and `after` lacks.
pub(crate) fn find<'t>(column: &Column, before: &'t Table, after: &'t Table) -> Successor<'t> {
    let is_gone = |column: &&Column| after.column(&column.name).is_none();
    let earlier = before.declared().iter().take_while(|other| other.name != column.name);
    let anchor = earlier.filter(|other| !is_gone(other)).last();
    let (gone, made) = (run_after(anchor, before, after), run_after(anchor, after, before));
    let is_alike = |new: &&Column| new.declared_type == column.declared_type && new.key_place == column.key_place;
    let Some(first_alike) = made.iter().find(is_alike) else { return Successor::None };
    // A key column can be neither dropped nor added.
    if column.key_place > 0 {
        return Successor::Certain(first_alike);
    }
    // Columns are added at the end, so a run that has a kept column after it was only renamed.
    let is_at_the_end = gone.last() == before.declared().last();
    let in_its_place = gone.iter().zip(made).find(|(old, _)| old.name == column.name).map(|(_, new)| new);
    match in_its_place.filter(is_alike) {
        Some(new) if gone.len() == made.len() && !is_at_the_end => Successor::Certain(new),
        new => Successor::Possible(new.unwrap_or(first_alike)),
    }
}

/// The columns of `table` that `other` lacks, and that come straight after `anchor` or at the start.
fn run_after<'t>(anchor: Option<&Column>, table: &'t Table, other: &Table) -> &'t [Column] {
    let columns = table.declared();
    let is_the_anchor = |column: &Column| anchor.is_some_and(|anchor| anchor.name.eq_ignore_ascii_case(&column.name));
    let rest = &columns[columns.iter().position(is_the_anchor).map_or(0, |at| at + 1)..];
    &rest[..rest.iter().take_while(|column| other.column(&column.name).is_none()).count()]
}
