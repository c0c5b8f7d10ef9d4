//! Which row each id stands for.
//!
//! An id does not identify a row: merges renumber rows, branches give one id to different rows, and
//! SQLite gives a deleted row's id out again. What does is its *birth*: the push that first inserted
//! it, and the id that it had there.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::IdMap;
use crate::chain::PushId;
use crate::diff::NewIds;

/// Consecutive ids whose rows one push made under consecutive ids.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Span {
    pub first: i64,
    pub last: i64,
    pub push: PushId,
    /// What to add to an id to get the one that its row was born with.
    shift: i128,
}

impl Span {
    /// Rows that still have the ids that `push` gave them.
    pub fn born(first: i64, last: i64, push: PushId) -> Self {
        Self { first, last, push, shift: 0 }
    }

    /// The part that lies in a range.
    pub(super) fn within(&self, first: i64, last: i64) -> Option<Self> {
        let (first, last) = (self.first.max(first), self.last.min(last));
        (first <= last).then_some(Self { first, last, ..*self })
    }

    /// Adds a span to a list, as part of the last one if it continues that.
    pub(super) fn append(spans: &mut Vec<Self>, span: Self) {
        match spans.last_mut() {
            Some(before)
                if (before.last.checked_add(1), before.push, before.shift)
                    == (Some(span.first), span.push, span.shift) =>
            {
                before.last = span.last
            }
            _ => spans.push(span),
        }
    }

    /// The same rows, under the ids from `first` on.
    pub fn moved_to(&self, first: i64) -> Self {
        let distance = i128::from(first) - i128::from(self.first);
        Self { first, last: (i128::from(self.last) + distance) as i64, push: self.push, shift: self.shift - distance }
    }

    /// The part whose rows `other` has too, and the id that the first of them has there.
    pub(super) fn shared_with(&self, other: &Self) -> Option<(Self, i64)> {
        let distance = self.shift - other.shift;
        let first = i128::from(self.first).max(i128::from(other.first) - distance);
        let last = i128::from(self.last).min(i128::from(other.last) - distance);
        (self.push == other.push && first <= last)
            .then(|| (Self { first: first as i64, last: last as i64, ..*self }, (first + distance) as i64))
    }
}

/// What one entry did to a table's ids.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Arrivals {
    /// Ids that got new rows.
    pub inserted: Vec<Span>,
    /// Further births of rows that were there: a merge took a row of each side for one row.
    pub joined: Vec<Span>,
}

impl Arrivals {
    pub fn len(&self) -> usize {
        self.inserted.len() + self.joined.len()
    }

    /// As `12..14 15=ce046cec99a9:2 &7=ce046cec99a9:3`. Rows of [`PushId::THIS`] are the
    /// entry's own, and name no push.
    pub fn spell(&self) -> String {
        let spell = |span: &Span| {
            let ids =
                if span.first == span.last { span.first.to_string() } else { format!("{}..{}", span.first, span.last) };
            match span.push {
                PushId::THIS => ids,
                push => format!("{ids}={push}:{}", i128::from(span.first) + span.shift),
            }
        };
        let joined = self.joined.iter().map(|span| format!("&{}", spell(span)));
        self.inserted.iter().map(spell).chain(joined).collect::<Vec<_>>().join(" ")
    }

    /// Reads what [`Arrivals::spell`] wrote into the entry of the push `own`.
    pub fn parse(text: &str, own: PushId) -> Option<Self> {
        let mut arrivals = Self::default();
        for word in text.split_whitespace() {
            let (list, word) = match word.strip_prefix('&') {
                Some(word) => (&mut arrivals.joined, word),
                None => (&mut arrivals.inserted, word),
            };
            let (ids, birth) = word.split_once('=').map_or((word, None), |(ids, birth)| (ids, Some(birth)));
            let (first, last) = ids.split_once("..").unwrap_or((ids, ids));
            let mut span = Span::born(first.parse().ok()?, last.parse().ok()?, own).within(i64::MIN, i64::MAX)?;
            if let Some(birth) = birth {
                let (push, original) = birth.split_once(':')?;
                span.push = push.parse().ok()?;
                span.shift = i128::from(original.parse::<i64>().ok()?) - i128::from(span.first);
            }
            list.push(span);
        }
        Some(arrivals)
    }
}

/// The births of one state's rows. Spans outlive their rows, so only the state can say which ids
/// are in use.
#[derive(Debug, Clone)]
pub(crate) struct Births {
    /// The push of every row that no span covers.
    oldest: PushId,
    /// By the table's name in lower case. Spans overlap where a row has several births.
    tables: BTreeMap<String, Vec<Span>>,
    /// Every push that this state has held, now or earlier.
    pub known: HashSet<PushId>,
}

impl Default for Births {
    fn default() -> Self {
        Self::since(PushId::EARLIER)
    }
}

impl Births {
    pub fn since(oldest: PushId) -> Self {
        Self { oldest, tables: BTreeMap::new(), known: HashSet::from([oldest]) }
    }

    /// The births of a state with no rows, from the same history.
    pub fn emptied(&self) -> Self {
        Self::since(self.oldest)
    }

    pub fn with_oldest(self, oldest: PushId) -> Self {
        Self { oldest, ..self }
    }

    pub fn add(&mut self, table: &str, arrivals: &Arrivals) {
        for span in &arrivals.inserted {
            self.replace(table, span.first, span.last, &[*span]);
        }
        for span in &arrivals.joined {
            let all = [self.within(table, span.first, span.last), vec![*span]].concat();
            self.replace(table, span.first, span.last, &all);
        }
    }

    /// Notes the renames and the new rows of a comparison, as the work of `push`.
    pub fn add_new_ids(&mut self, new_ids: &NewIds, push: PushId) {
        self.rename(&new_ids.renamed);
        for (table, ranges) in &new_ids.tables {
            let inserted = ranges.iter().map(|(first, last)| Span::born(*first, *last, push)).collect();
            self.add(table, &Arrivals { inserted, joined: Vec::new() });
        }
    }

    fn replace(&mut self, table: &str, first: i64, last: i64, with: &[Span]) {
        let spans = self.tables.entry(table.to_owned()).or_default();
        let mut leftovers = Vec::new();
        spans.retain(|span| {
            if span.within(first, last).is_none() {
                return true;
            }
            leftovers.extend(first.checked_sub(1).and_then(|before| span.within(i64::MIN, before)));
            leftovers.extend(last.checked_add(1).and_then(|after| span.within(after, i64::MAX)));
            false
        });
        spans.extend(leftovers.iter().chain(with));
    }

    pub fn rename(&mut self, renamed: &BTreeMap<String, String>) {
        let moved: Vec<_> =
            renamed.iter().map(|(old, new)| (new.clone(), self.tables.remove(old).unwrap_or_default())).collect();
        self.tables.extend(moved);
    }

    /// As [`Births::rename`], for births that may have the new names already.
    pub fn follow(&mut self, renamed: &BTreeMap<String, String>) {
        let is_due = |(old, _): &(&String, &String)| self.tables.contains_key(*old);
        self.rename(&renamed.iter().filter(is_due).map(|(old, new)| (old.clone(), new.to_ascii_lowercase())).collect());
    }

    pub fn forget(&mut self, table: &str) {
        self.tables.remove(table);
    }

    pub(super) fn tables(&self) -> impl Iterator<Item = &String> {
        self.tables.keys()
    }

    fn spans(&self, table: &str) -> &[Span] {
        self.tables.get(table).map_or(&[], Vec::as_slice)
    }

    /// The births of a range of ids, in order. Every id has at least one.
    pub fn within(&self, table: &str, first: i64, last: i64) -> Vec<Span> {
        let mut found: Vec<Span> = self.spans(table).iter().filter_map(|span| span.within(first, last)).collect();
        found.sort_by_key(|span| span.first);
        let (mut all, mut uncovered) = (Vec::new(), Some(first));
        for span in found {
            if let Some(from) = uncovered.filter(|from| *from < span.first) {
                all.push(Span::born(from, span.first - 1, self.oldest));
            }
            uncovered = uncovered.zip(span.last.checked_add(1)).map(|(from, next)| from.max(next));
            all.push(span);
        }
        all.extend(uncovered.filter(|from| *from <= last).map(|from| Span::born(from, last, self.oldest)));
        all
    }

    /// The spans, or parts of them, that these births list for a table and `other` does not.
    pub(super) fn not_in(&self, other: &Self, table: &str) -> Vec<Span> {
        if self.oldest != other.oldest {
            return self.within(table, i64::MIN, i64::MAX);
        }
        let mut listed: HashMap<(PushId, i128), IdMap> = HashMap::new();
        for span in other.spans(table) {
            listed.entry((span.push, span.shift)).or_default().cover(span.first, span.last);
        }
        let mut parts = Vec::new();
        for span in self.spans(table) {
            let alike = listed.entry((span.push, span.shift)).or_default();
            let gaps = alike.pieces(span.first, span.last).into_iter().filter(|(first, _)| !alike.contains(*first));
            parts.extend(gaps.filter_map(|(first, run)| span.within(first, run.last)));
        }
        parts
    }

    pub(super) fn shares_oldest_with(&self, other: &Self) -> bool {
        self.oldest == other.oldest
    }

    /// The births of rows that arrive under the ids `first..=last`, from a state with these births.
    /// `back` gives their ids in that state, where those were others.
    pub fn of_arriving(&self, table: &str, (first, last): (i64, i64), back: &IdMap) -> Vec<Span> {
        let mut spans = Vec::new();
        for (first, run) in back.pieces(first, last) {
            let from = run.to.unwrap_or(first);
            for span in self.within(table, from, from.wrapping_add(run.last.wrapping_sub(first))) {
                spans.push(span.moved_to(first.wrapping_add(span.first.wrapping_sub(from))));
            }
        }
        spans
    }
}

impl Arrivals {
    /// Arrivals of these spans, of which those that overlap an earlier one are further births.
    pub fn of(spans: Vec<Span>) -> Self {
        let (mut arrivals, mut covered) = (Self::default(), IdMap::default());
        for span in spans {
            for (first, run) in covered.pieces(span.first, span.last) {
                let list = if covered.contains(first) { &mut arrivals.joined } else { &mut arrivals.inserted };
                list.extend(span.within(first, run.last));
            }
            covered.cover(span.first, span.last);
        }
        arrivals
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn push(number: u8) -> PushId {
        format!("0000000000{number}").parse().unwrap()
    }

    fn births(entries: &[&str]) -> Births {
        let mut births = Births::default();
        for (number, text) in (10..).zip(entries) {
            births.add("t", &Arrivals::parse(text, push(number)).unwrap());
        }
        births
    }

    fn spelled(births: &Births, first: i64, last: i64) -> String {
        Arrivals::of(births.within("t", first, last)).spell()
    }

    #[test]
    fn a_later_insert_replaces_a_birth_and_a_join_adds_one() {
        let births = births(&["2..5", "3=0000000000aa:7 &5=0000000000aa:8"]);
        assert_eq!(
            spelled(&births, 1, 6),
            "1=000000000000:1 2=000000000010:2 3=0000000000aa:7 4=000000000010:4 5=000000000010:5 6=000000000000:6 &5=0000000000aa:8"
        );
    }

    #[test]
    fn births_follow_a_renumbering() {
        let arriving = births(&["2..4"]).of_arriving("t", (4, 6), &"5..6>2".parse().unwrap());
        assert_eq!(Arrivals::of(arriving).spell(), "4=000000000010:4 5..6=000000000010:2");
    }

    #[test]
    fn refuses_what_is_no_list_of_spans() {
        for text in ["5..2", "x", "1=abc:1", "1=000000000010", "1..9223372036854775808"] {
            assert_eq!(Arrivals::parse(text, push(10)), None, "{text}");
        }
    }
}
