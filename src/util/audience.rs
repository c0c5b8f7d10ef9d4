//! Who may read a database, so that no copy of it is open to anybody else.

use std::fs::{File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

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
        let Ok(about) = file.metadata() else { return Self::Everybody };
        let mut audience = Self::with_permission(&about, READ);
        for dir in file.ancestors().skip(1).take_while(|dir| !copies.starts_with(dir)) {
            if let Ok(about) = dir.metadata() {
                audience = audience.and(Self::with_permission(&about, ENTER));
            }
        }
        audience
    }

    pub fn this_user() -> Self {
        Self::Owner { user: rustix::process::geteuid().as_raw() }
    }

    fn with_permission(about: &Metadata, permission: u32) -> Self {
        match (about.mode() >> 3 & permission != 0, about.mode() & permission != 0) {
            (true, true) => Self::Everybody,
            (true, false) => Self::Group { user: about.uid(), group: about.gid() },
            (false, _) => Self::Owner { user: about.uid() },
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
        let (about, mut mask) = (file.metadata()?, self.mask());
        if about.uid() != user {
            // Only root may do this, and only root can have read the database on somebody else's behalf.
            let _ = fchown(file, Some(user), None);
        }
        if let Self::Group { group, .. } = self
            && about.gid() != group
            && fchown(file, None, Some(group)).is_err()
        {
            mask = Self::Owner { user }.mask();
        }
        if about.mode() & 0o7777 & !mask == 0 {
            return Ok(());
        }
        file.set_permissions(Permissions::from_mode(about.mode() & mask))
    }
}
