//! Why a push is a snapshot.

use std::fmt;

use serde::Serialize;

use crate::diff::SchemaChange;
use crate::manifest::Versions;
use crate::util::text;

#[derive(Debug, Clone, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Reason {
    First,
    Requested,
    SchemaChanged { changes: Vec<SchemaChange>, from: Versions, to: Versions },
    ChangesetCount { limit: usize },
    ChangesetsSize { limit: u64 },
    TooLarge { limit: u64 },
    Inexpressible { why: String },
    BlobLost { blob: String },
    BackToFormatOne,
    SmallerAsLayer,
    NewKey,
    NoKey,
    MadeLocal { tables: Vec<String> },
    Repaired { name: String },
}

impl Reason {
    /// Whether a layer would do, as opposed to a snapshot that needs no other blob.
    pub fn allows_a_layer(&self) -> bool {
        match self {
            Self::First | Self::Requested | Self::BlobLost { .. } | Self::BackToFormatOne => false,
            Self::MadeLocal { .. } | Self::NewKey | Self::NoKey => false,
            Self::SchemaChanged { .. } | Self::ChangesetCount { .. } | Self::ChangesetsSize { .. } => true,
            Self::TooLarge { .. } | Self::Inexpressible { .. } | Self::SmallerAsLayer | Self::Repaired { .. } => true,
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::First => write!(f, "this is the first push"),
            Self::Requested => write!(f, "you asked for one"),
            Self::SchemaChanged { changes, from, to } => {
                let migrated = to.iter().filter(|(domain, version)| from.get(*domain) != Some(version));
                let migrated: Vec<String> = migrated
                    .map(|(domain, to)| format!("{domain}@{} → {domain}@{to}; ", from.get(domain).unwrap_or(&0)))
                    .collect();
                let changes = text::some_of(&changes.iter().map(ToString::to_string).collect::<Vec<_>>(), 4);
                write!(f, "the schema changed ({})", format!("{}{changes}", migrated.concat()).trim_end_matches("; "))
            }
            Self::ChangesetCount { limit } => write!(f, "the chain would reach {}", text::count(*limit, "changeset")),
            Self::ChangesetsSize { limit } => write!(f, "the changesets have reached {}", text::size(*limit)),
            Self::TooLarge { limit } => write!(f, "a changeset would be larger than {}", text::size(*limit)),
            Self::Inexpressible { why } => write!(f, "a changeset cannot carry these changes exactly ({why})"),
            Self::SmallerAsLayer => write!(f, "a changeset would be far larger"),
            Self::MadeLocal { tables } => write!(f, "db.toml has made {} local", text::some_of(tables, 4)),
            Self::Repaired { name } => write!(f, "{name} was damaged in what was pushed before, and is now repaired"),
            Self::NewKey => write!(f, "the key is new"),
            Self::NoKey => write!(f, "encryption is off"),
            Self::BackToFormatOne => write!(f, "db.toml has gone back to format 1"),
            Self::BlobLost { blob } => write!(f, "a good copy of {blob} is neither in the remote nor in the cache"),
        }
    }
}
