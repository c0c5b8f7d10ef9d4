//! What the file system says of a file, as evidence that nobody has written to it.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Two that are equal show the same bytes, provided that the first was [settled](Fingerprint::settle).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprint {
    /// A crash can keep a file's times and lose its data, so no fingerprint outlives a boot.
    boot: String,
    device: u64,
    inode: u64,
    size: u64,
    /// Seconds and nanoseconds.
    modified: (i64, i64),
    /// The time of any change at all, which no program can set back.
    changed: (i64, i64),
}

impl Fingerprint {
    /// `None` if there is no such file, or if its file system's times are coarse or may be cached.
    pub fn of(path: &Path) -> Option<Self> {
        let about = path.metadata().ok()?;
        if about.ctime_nsec() == 0 || !has_exact_times(path) {
            return None;
        }
        Some(Self {
            boot: BOOT.clone(),
            device: about.dev(),
            inode: about.ino(),
            size: about.size(),
            modified: (about.mtime(), about.mtime_nsec()),
            changed: (about.ctime(), about.ctime_nsec()),
        })
    }

    /// Waits until the clock that dates files has passed this one's last change, so that any later
    /// write gets another time. Returns false for a time in the future.
    pub fn settle(&self) -> bool {
        for _ in 0..60 {
            if file_clock() > self.changed {
                return true;
            }
            std::thread::sleep(Duration::from_micros(500));
        }
        false
    }

    /// Whether this is the same file with the same data, which may have been renamed since.
    pub fn has_data_of(&self, earlier: &Self) -> bool {
        *self == Self { changed: self.changed, ..earlier.clone() }
    }
}

static BOOT: LazyLock<String> =
    LazyLock::new(|| std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default());

/// Linux dates files by a clock that moves only every few milliseconds.
#[cfg(target_os = "linux")]
fn file_clock() -> (i64, i64) {
    let now = rustix::time::clock_gettime(rustix::time::ClockId::RealtimeCoarse);
    (now.tv_sec, now.tv_nsec)
}

#[cfg(not(target_os = "linux"))]
fn file_clock() -> (i64, i64) {
    let now = jiff::Timestamp::now() - Duration::from_millis(20);
    (now.as_second(), now.subsec_nanosecond().into())
}

/// Only local file systems that are known to keep nanoseconds count. The numbers are those of statfs(2).
#[cfg(target_os = "linux")]
fn has_exact_times(path: &Path) -> bool {
    const EXT4: u32 = 0xef53;
    const XFS: u32 = 0x5846_5342;
    const BTRFS: u32 = 0x9123_683e;
    const ZFS: u32 = 0x2fc1_2fc1;
    const F2FS: u32 = 0xf2f5_2010;
    const TMPFS: u32 = 0x0102_1994;
    const OVERLAY: u32 = 0x794c_7630;
    rustix::fs::statfs(path)
        .is_ok_and(|system| [EXT4, XFS, BTRFS, ZFS, F2FS, TMPFS, OVERLAY].contains(&(system.f_type as u32)))
}

#[cfg(not(target_os = "linux"))]
fn has_exact_times(_: &Path) -> bool {
    false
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
