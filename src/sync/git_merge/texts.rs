//! The texts of a manifest that git is merging.

use serde::{Deserialize, Serialize};

use super::Side;
use crate::error::Result;
use crate::history::holdings::{self, Pushes};
use crate::manifest::{self, Manifest};
use crate::workspace::Workspace;

/// The three texts of a conflicted manifest. The base is empty if there is none.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Texts {
    pub base: String,
    pub ours: String,
    pub theirs: String,
}

/// What git gives as the base of a merge.
pub(super) enum Base {
    None,
    Manifest(Box<Manifest>),
    /// With several merge bases git merges those first. This is that merge, not carried out: its own
    /// base, then its two sides.
    Virtual(Box<[Base; 3]>),
}

impl Base {
    /// `name` is for errors.
    pub fn parse(text: &str, name: &str) -> Result<Self> {
        let Some(inner) = Texts::from_markers(text).or_else(|| serde_json::from_str(text).ok()) else {
            return Ok(if text.trim().is_empty() {
                Self::None
            } else {
                Self::Manifest(Manifest::parse(text, name)?.into())
            });
        };
        // Git's own text merge leaves markers around parts of the file, which may add up to no manifest.
        let part = |text: &str| Self::parse(text, name).unwrap_or(Self::None);
        Ok(Self::Virtual(Box::new([part(&inner.base), part(&inner.ours), part(&inner.theirs)])))
    }

    pub fn unsealed(self, workspace: &Workspace, name: &str) -> Result<Self> {
        Ok(match self {
            Self::None => Self::None,
            Self::Manifest(manifest) => Self::Manifest(workspace.unseal(*manifest, name)?.into()),
            Self::Virtual(parts) => {
                let [base, ours, theirs] = parts.map(|part| part.unsealed(workspace, name));
                Self::Virtual(Box::new([base?, ours?, theirs?]))
            }
        })
    }

    pub fn manifests(&self) -> Vec<&Manifest> {
        match self {
            Self::None => Vec::new(),
            Self::Manifest(manifest) => vec![manifest],
            Self::Virtual(parts) => parts.iter().flat_map(Self::manifests).collect(),
        }
    }

    /// The pushes that it holds, given those of each manifest.
    pub fn pushes(&self, of: &impl Fn(&Manifest) -> Pushes) -> Pushes {
        match self {
            Self::None => Pushes::new(),
            Self::Manifest(manifest) => of(manifest),
            Self::Virtual(parts) => {
                let [base, ours, theirs] = &**parts;
                holdings::merged(&base.pushes(of), &ours.pushes(of), &theirs.pushes(of))
            }
        }
    }
}

impl Texts {
    pub fn side(&self, side: Side) -> &str {
        if side == Side::Ours { &self.ours } else { &self.theirs }
    }

    /// All three on one line, for [`Base::parse`] to read.
    pub fn as_virtual_base(&self) -> String {
        // Strings always serialise.
        serde_json::to_string(self).unwrap_or_default()
    }

    /// All three in full between conflict markers, so that nothing takes the file for a manifest.
    pub fn with_markers(&self) -> String {
        let whole = |text: &str| match Self::from_markers(text) {
            Some(inner) => inner.as_virtual_base() + "\n",
            None if text.is_empty() => String::new(),
            None => format!("{}\n", text.trim_end()),
        };
        let (ours, base, theirs) = (whole(&self.ours), whole(&self.base), whole(&self.theirs));
        format!("<<<<<<< ours\n{ours}||||||| base\n{base}=======\n{theirs}>>>>>>> theirs\n")
    }

    /// The sides of a file with conflict markers.
    pub fn from_markers(text: &str) -> Option<Self> {
        if !manifest::has_conflict_markers(text) {
            return None;
        }
        let (mut sides, mut inside) = ([const { String::new() }; 3], None);
        for line in text.lines() {
            match ["<<<<<<<", "|||||||", "=======", ">>>>>>>"].iter().position(|marker| line.starts_with(marker)) {
                Some(marker) => inside = Some(marker).filter(|marker| *marker < 3),
                None => {
                    for (_, side) in
                        sides.iter_mut().enumerate().filter(|(at, _)| inside.is_none_or(|inside| inside == *at))
                    {
                        side.extend([line, "\n"]);
                    }
                }
            }
        }
        let [ours, base, theirs] = sides;
        Some(Self { base: if text.contains("\n|||||||") { base } else { String::new() }, ours, theirs })
    }
}
