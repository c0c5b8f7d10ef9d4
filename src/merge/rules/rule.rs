//! The rules, as `db.toml` writes them.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

/// What becomes of a cell that both sides changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ColumnRule {
    /// The base's value plus both differences.
    Sum,
    Min,
    Max,
    Local,
    Remote,
    /// Nothing special: one change counts once, and two are a conflict.
    Conflict,
}

/// A column that holds the keys of another table's rows.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Reference {
    pub column: String,
    pub table: String,
    /// An SQL condition on the row, if only some rows refer to that table.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub when: Option<String>,
}

/// A column that counts rows within a group. With no column, it says that the table has none.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Sequence {
    #[serde(skip_serializing_if = "String::is_empty")]
    pub column: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub within: Vec<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Rule {
    Column(String, ColumnRule),
    Reference(Reference),
    NotAReference(String),
    /// New rows that are equal in these columns are one row. With none, no two rows are.
    Identity(Vec<String>),
    /// A row in which one of these changed is a new row under a reused id.
    Immutable(Vec<String>),
    Sequence(Sequence),
    /// What a new column holds in rows that arrive without it.
    Fill(String, toml::Value),
    /// Whether the INTEGER PRIMARY KEY is a mere serial number.
    Renumber(bool),
    /// A query that must return no row after a merge.
    Check(String),
}

impl Rule {
    /// Its key and value in the table's section of `db.toml`.
    pub fn setting(&self) -> (&'static str, toml::Value) {
        // These types are all strings, lists and tables, which TOML can hold.
        fn value(of: impl Serialize) -> toml::Value {
            toml::Value::try_from(of).unwrap_or(toml::Value::Boolean(false))
        }
        match self {
            Self::Column(column, rule) => ("columns", value(BTreeMap::from([(column, rule)]))),
            Self::Reference(reference) => ("references", value([reference])),
            Self::NotAReference(column) => ("not_references", value([column])),
            Self::Identity(columns) => ("identity", value(columns)),
            Self::Immutable(columns) => ("immutable", value(columns)),
            Self::Sequence(sequence) => ("sequence", value(sequence)),
            Self::Fill(column, filling) => ("fill", value(BTreeMap::from([(column, filling)]))),
            Self::Renumber(may) => ("renumber", value(may)),
            Self::Check(query) => ("checks", value([query])),
        }
    }

    /// The columns of its own table that it names.
    pub fn columns(&self) -> Vec<&String> {
        match self {
            Self::Column(column, _) | Self::NotAReference(column) | Self::Fill(column, _) => vec![column],
            Self::Reference(reference) => vec![&reference.column],
            Self::Identity(columns) | Self::Immutable(columns) => columns.iter().collect(),
            Self::Sequence(Sequence { column, within }) => {
                within.iter().chain([column]).filter(|name| !name.is_empty()).collect()
            }
            Self::Renumber(_) | Self::Check(_) => Vec::new(),
        }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (key, value) = self.setting();
        write!(f, "{key} = {value}")
    }
}

/// A rule for a table, and where it comes from.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Finding {
    pub table: String,
    #[serde(serialize_with = "as_a_line")]
    pub rule: Rule,
    /// Why it is inferred; `None` if it is stated.
    pub evidence: Option<String>,
}

fn as_a_line<S: serde::Serializer>(rule: &Rule, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(rule)
}

impl Finding {
    pub fn inferred(table: &str, rule: Rule, evidence: impl Into<String>) -> Self {
        Self { table: table.to_owned(), rule, evidence: Some(evidence.into()) }
    }

    /// The heading of a table's section in `db.toml`.
    pub fn heading(table: &str) -> String {
        format!("[merge.{}]", toml_edit::Key::new(table))
    }
}

/// The `[merge]` sections of a settings file.
#[derive(Debug, Clone, Default, Deserialize)]
pub(crate) struct Stated(BTreeMap<String, Section>);

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
struct Section {
    columns: BTreeMap<String, ColumnRule>,
    references: Vec<Reference>,
    not_references: Vec<String>,
    identity: Option<Vec<String>>,
    immutable: Option<Vec<String>>,
    sequence: Option<Sequence>,
    fill: BTreeMap<String, toml::Value>,
    renumber: Option<bool>,
    checks: Vec<String>,
}

impl Stated {
    /// Adds another file's sections, each in place of the one for the same table.
    pub fn overridden_by(mut self, stronger: Self) -> Self {
        self.0.extend(stronger.0);
        self
    }

    pub fn findings(&self) -> Vec<Finding> {
        let mut findings = Vec::new();
        for (table, section) in self.0.clone() {
            let mut rules: Vec<Rule> =
                section.columns.into_iter().map(|(name, rule)| Rule::Column(name, rule)).collect();
            rules.extend(section.references.into_iter().map(Rule::Reference));
            rules.extend(section.not_references.into_iter().map(Rule::NotAReference));
            rules.extend(section.identity.map(Rule::Identity));
            rules.extend(section.immutable.map(Rule::Immutable));
            rules.extend(section.sequence.map(Rule::Sequence));
            rules.extend(section.fill.into_iter().map(|(name, value)| Rule::Fill(name, value)));
            rules.extend(section.renumber.map(Rule::Renumber));
            rules.extend(section.checks.into_iter().map(Rule::Check));
            findings.extend(rules.into_iter().map(|rule| Finding { table: table.clone(), rule, evidence: None }));
        }
        findings
    }
}
