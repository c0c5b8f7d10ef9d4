//! The rules that hold for one merge, and what the merge has to say about them.

use std::cell::RefCell;
use std::collections::BTreeMap;

use serde::Serialize;

use super::frameworks;
use super::rule::{ColumnRule, Finding, Rule, Sequence, Stated};
use crate::diff::Side;
use crate::error::Result;
use crate::sqlite::Kind;

/// A question that the result depends on, and that the evidence does not answer.
#[derive(Debug, Clone)]
pub(crate) struct Doubt {
    pub table: String,
    pub question: String,
    /// Each rule that would settle it, and the case in which it is right.
    pub answers: Vec<(Rule, &'static str)>,
}

impl Doubt {
    pub fn hint(&self) -> String {
        let answers: Vec<String> = self.answers.iter().map(|(rule, case)| format!("`{rule}` if {case}")).collect();
        format!("Under `{}` in .stencila/db.toml, put {}.", Finding::heading(&self.table), answers.join(", or "))
    }
}

#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Notes {
    /// The inferred rules that changed the result.
    pub inferred: Vec<Finding>,
    /// The stated rules that name something that is not there.
    pub unusable_rules: Vec<String>,
}

pub(crate) struct Rulebook {
    /// By the table's name in lower case. Stated rules come first, and so beat a framework's.
    tables: BTreeMap<String, Vec<Finding>>,
    notes: RefCell<Notes>,
    doubts: RefCell<Vec<Doubt>>,
}

/// How many doubts a merge lists.
const MOST_DOUBTS: usize = 100;

impl Rulebook {
    /// The stated rules and the frameworks' that fit this schema.
    pub fn new(stated: &Stated, schema: &Side) -> Result<Self> {
        let (mut tables, mut notes) = (BTreeMap::<String, Vec<Finding>>::new(), Notes::default());
        for finding in stated.findings().into_iter().chain(frameworks::findings()) {
            match missing_part(&finding, schema)? {
                None => tables.entry(finding.table.to_ascii_lowercase()).or_default().push(finding),
                Some(part) if finding.evidence.is_none() => {
                    let heading = Finding::heading(&finding.table);
                    notes.unusable_rules.push(format!("{heading} {}: there is no {part}", finding.rule));
                }
                Some(_) => {}
            }
        }
        Ok(Self { tables, notes: notes.into(), doubts: RefCell::default() })
    }

    pub fn all(&self) -> impl Iterator<Item = &Finding> {
        self.tables.values().flatten()
    }

    pub fn of(&self, table: &str) -> &[Finding] {
        self.tables.get(&table.to_ascii_lowercase()).map_or(&[], Vec::as_slice)
    }

    pub fn add(&mut self, finding: Finding) {
        self.tables.entry(finding.table.to_ascii_lowercase()).or_default().push(finding);
    }

    fn first<'b, T>(&'b self, table: &str, pick: impl Fn(&'b Rule) -> Option<T>) -> Option<(T, &'b Finding)> {
        self.of(table).iter().find_map(|finding| Some((pick(&finding.rule)?, finding)))
    }

    pub fn column(&self, table: &str, column: &str) -> Option<(ColumnRule, &Finding)> {
        self.first(table, |rule| match rule {
            Rule::Column(name, rule) if name.eq_ignore_ascii_case(column) => Some(*rule),
            _ => None,
        })
    }

    /// Whether a column is a total by a rule, or has been merged as one.
    pub fn sums(&self, table: &str, column: &str) -> bool {
        let is_it = |finding: &Finding| {
            finding.table == table && matches!(&finding.rule, Rule::Column(name, ColumnRule::Sum) if name == column)
        };
        self.column(table, column).is_some_and(|(rule, _)| rule == ColumnRule::Sum)
            || self.notes.borrow().inferred.iter().any(is_it)
    }

    pub fn identity(&self, table: &str) -> Option<(&Vec<String>, &Finding)> {
        self.first(table, |rule| if let Rule::Identity(columns) = rule { Some(columns) } else { None })
    }

    pub fn immutable(&self, table: &str) -> Option<(&Vec<String>, &Finding)> {
        self.first(table, |rule| if let Rule::Immutable(columns) = rule { Some(columns) } else { None })
    }

    pub fn sequence(&self, table: &str) -> Option<(&Sequence, &Finding)> {
        self.first(table, |rule| if let Rule::Sequence(sequence) = rule { Some(sequence) } else { None })
    }

    pub fn renumber(&self, table: &str) -> Option<(bool, &Finding)> {
        self.first(table, |rule| if let Rule::Renumber(may) = rule { Some(*may) } else { None })
    }

    pub fn fill(&self, table: &str, column: &str) -> Option<(&toml::Value, &Finding)> {
        self.first(table, |rule| match rule {
            Rule::Fill(name, value) if name.eq_ignore_ascii_case(column) => Some(value),
            _ => None,
        })
    }

    /// Whether a stated rule says what a column refers to, or that it refers to nothing.
    pub fn settles_reference(&self, table: &str, column: &str) -> bool {
        self.of(table).iter().any(|finding| {
            matches!(finding.rule, Rule::Reference(_) | Rule::NotAReference(_))
                && finding.evidence.is_none()
                && finding.rule.columns()[0].eq_ignore_ascii_case(column)
        })
    }

    /// Notes that a rule has changed the result.
    pub fn applied(&self, finding: &Finding) {
        let inferred = &mut self.notes.borrow_mut().inferred;
        // Tables are merged one at a time, so a repeat is among the latest notes.
        let is_known =
            inferred.iter().rev().take(64).any(|known| (&known.table, &known.rule) == (&finding.table, &finding.rule));
        if finding.evidence.is_some() && !is_known {
            inferred.push(finding.clone());
        }
    }

    pub fn doubt(&self, table: &str, question: String, answers: Vec<(Rule, &'static str)>) {
        let mut doubts = self.doubts.borrow_mut();
        if doubts.len() < MOST_DOUBTS && !doubts.iter().any(|known| known.table == table && known.answers == answers) {
            doubts.push(Doubt { table: table.to_owned(), question, answers });
        }
    }

    pub fn take_doubts(&self) -> Vec<Doubt> {
        self.doubts.take()
    }

    pub fn notes(&self) -> Notes {
        self.notes.borrow().clone()
    }
}

/// The first table or column that a rule names and the schema lacks.
fn missing_part(finding: &Finding, side: &Side) -> Result<Option<String>> {
    let is_table = |name: &str| {
        side.schema.named(name).is_some_and(|object| matches!(object.kind, Kind::Table | Kind::VirtualTable))
    };
    if !is_table(&finding.table) {
        return Ok(Some(format!("table {}", finding.table)));
    }
    if let Rule::Reference(reference) = &finding.rule
        && !is_table(&reference.table)
    {
        return Ok(Some(format!("table {}", reference.table)));
    }
    // The columns of a virtual table may be known only to a module that is not loaded.
    let Some(table) = side.table(&finding.table)? else { return Ok(None) };
    let is_missing = |name: &&String| table.column(name).is_none() && !name.eq_ignore_ascii_case("rowid");
    Ok(finding.rule.columns().into_iter().find(is_missing).map(|name| format!("column {}.{name}", table.name)))
}
