//! What the file system says of a file, as evidence that nobody has written to it.

use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::system::{self, ExactTimes};

/// Two that are equal show the same bytes, provided that the first was [settled](Fingerprint::settle).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprint {
    /// A crash can keep a file's times and lose its data, so no fingerprint outlives a boot.
    boot: String,
    #[serde(flatten)]
    times: ExactTimes,
}

impl Fingerprint {
    /// `None` if there is no such file, or if its file system's times are coarse or may be cached.
    pub fn of(path: &Path) -> Option<Self> {
        static BOOT: LazyLock<String> = LazyLock::new(system::boot);
        Some(Self { times: system::exact_times(path)?, boot: BOOT.clone() })
    }

    /// Waits until the clock that dates files has passed this one's last change, so that any later
    /// write gets another time. Returns false for a time in the future.
    pub fn settle(&self) -> bool {
        for _ in 0..60 {
            if system::file_clock() > Some(self.times.changed) {
                return true;
            }
            std::thread::sleep(Duration::from_micros(500));
        }
        false
    }

    /// Whether this is the same file with the same data, which may have been renamed since.
    pub fn has_data_of(&self, earlier: &Self) -> bool {
        self.boot == earlier.boot && self.times == ExactTimes { changed: self.times.changed, ..earlier.times }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_file_system_that_is_not_known_to_keep_times_gives_none() {
        assert_eq!(Fingerprint::of("/proc/version".as_ref()), None);
    }

    #[test]
    fn a_write_just_after_settling_changes_it() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for _ in 0..20 {
            let Some(before) = Fingerprint::of(file.path()) else { return };
            assert!(before.settle());
            std::fs::write(file.path(), "x").unwrap();
            assert_ne!(Fingerprint::of(file.path()), Some(before));
        }
    }
}
