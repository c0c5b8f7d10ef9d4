//! Who may read a database, so that no copy of it is open to anybody else.

use std::fs::File;
use std::io;
use std::path::Path;

use super::ownership::{rights_of, set_mode};
use crate::system::{self, Rights, fchown};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Audience {
    Owner {
        user: u32,
    },
    Group {
        user: u32,
        group: u32,
    },
    #[default]
    Everybody,
}

const READ: u32 = 0o4;
const ENTER: u32 = 0o1;

impl Audience {
    /// Who may read `file`. The directories that lead to it count, except those that also lead to `copies`.
    pub fn of(file: &Path, copies: &Path) -> Self {
        let Some(about) = rights_of(file) else { return Self::Everybody };
        let mut audience = Self::with_permission(&about, READ);
        for dir in file.ancestors().skip(1).take_while(|dir| !copies.starts_with(dir)) {
            if let Some(about) = rights_of(dir) {
                audience = audience.and(Self::with_permission(&about, ENTER));
            }
        }
        audience
    }

    pub fn this_user() -> Self {
        Self::Owner { user: system::this_user() }
    }

    fn with_permission(about: &Rights, permission: u32) -> Self {
        match (about.mode >> 3 & permission != 0, about.mode & permission != 0) {
            (true, true) => Self::Everybody,
            (true, false) => Self::Group { user: about.user, group: about.group },
            (false, _) => Self::Owner { user: about.user },
        }
    }

    /// Those who are in both.
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Everybody, narrower) | (narrower, Self::Everybody) => narrower,
            (Self::Owner { user }, _) | (_, Self::Owner { user }) => Self::Owner { user },
            (Self::Group { group, .. }, Self::Group { group: same, .. }) if group == same => self,
            (Self::Group { user, .. }, _) => Self::Owner { user },
        }
    }

    /// The permissions that a copy may have.
    pub fn mask(self) -> u32 {
        match self {
            Self::Owner { .. } => 0o7700,
            Self::Group { .. } => 0o7770,
            Self::Everybody => 0o7777,
        }
    }

    /// Closes an open file or directory to everybody else. It never opens it wider.
    pub fn restrict(self, file: &File) -> io::Result<()> {
        let (Self::Owner { user } | Self::Group { user, .. }) = self else { return Ok(()) };
        let Some(about) = system::rights(&file.metadata()?) else { return Ok(()) };
        let mut mask = self.mask();
        if about.user != user {
            // Only root may do this, and only root can have read the database on somebody else's behalf.
            let _ = fchown(file, Some(user), None);
        }
        if let Self::Group { group, .. } = self
            && about.group != group
            && fchown(file, None, Some(group)).is_err()
        {
            mask = Self::Owner { user }.mask();
        }
        if about.mode & !mask == 0 {
            return Ok(());
        }
        set_mode(file, about.mode & mask)
    }
}
