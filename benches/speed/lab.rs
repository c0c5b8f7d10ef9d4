//! Throwaway workspaces, and the measuring of commands run in them.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use tempfile::TempDir;

pub const DB: &str = env!("CARGO_BIN_EXE_db");

#[derive(Debug, Clone, Copy)]
pub struct Sample {
    pub seconds: f64,
    pub mebibytes: f64,
    /// How much was read from the disk, and not from the page cache.
    pub mebibytes_read: f64,
}

/// The sample with the median time, and the highest memory of any.
pub fn summarise(samples: &[Sample]) -> Sample {
    let mut by_time = samples.to_vec();
    by_time.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    Sample {
        mebibytes: samples.iter().map(|sample| sample.mebibytes).fold(0.0, f64::max),
        ..by_time[samples.len() / 2]
    }
}

/// Prints a row of the table.
pub fn report(name: &str, sample: Sample, against: Option<(&str, Sample)>) {
    let ratio = against.map(|(other, theirs)| format!("{:.1}x as fast as {other}", theirs.seconds / sample.seconds));
    let Sample { seconds, mebibytes, mebibytes_read } = sample;
    println!("| {name} | {seconds:.3} | {mebibytes:.0} | {mebibytes_read:.0} | {} |", ratio.unwrap_or_default());
}

/// Runs a command, and prints its seconds, its peak kibibytes, and the blocks of 512 bytes that it read from
/// the disk. A child starts with its parent's peak, so this is called in a fresh, small process.
pub fn measure(command: &[&str]) {
    let started = Instant::now();
    let status = Command::new(command[0]).args(&command[1..]).stdout(Stdio::null()).status().unwrap();
    let seconds = started.elapsed().as_secs_f64();
    // SAFETY: the structure is plain numbers, which the call fills in.
    let usage = unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage
    };
    assert!(status.success(), "{command:?} failed");
    let kibibytes = usage.ru_maxrss / if cfg!(target_os = "macos") { 1024 } else { 1 };
    println!("{seconds} {kibibytes} {}", usage.ru_inblock);
}

pub fn is_installed(program: &str) -> bool {
    std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).any(|dir| dir.join(program).is_file())
}

pub fn this_program() -> String {
    std::env::current_exe().unwrap().display().to_string()
}

/// A directory of clones around one directory remote, `store`.
pub struct Lab(TempDir);

pub struct Place(pub PathBuf);

impl Lab {
    pub fn new() -> Self {
        Self(TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn repository(&self, name: &str) -> Place {
        let place = Place(self.path(name));
        fs::create_dir(&place.0).unwrap();
        place.git(&["init", "-q", "-b", "main"]);
        place
    }

    pub fn workspace(&self, name: &str) -> Place {
        let place = self.repository(name);
        place.db(&["init", "--remote", "../store"]);
        place
    }

    /// A fresh clone, in place of any of that name.
    pub fn clone_of(&self, origin: &Place, name: &str) -> Place {
        let place = Place(self.path(name));
        let _ = fs::remove_dir_all(&place.0);
        origin.git(&["clone", "-q", ".", place.0.to_str().unwrap()]);
        place
    }
}

impl Place {
    pub fn database(&self) -> PathBuf {
        self.0.join(".stencila/db.sqlite3")
    }

    pub fn command(&self, program: &str, args: &[&str]) -> Command {
        let mut command = Command::new(program);
        command.args(args).current_dir(&self.0).env_remove("DB_REMOTE").env_remove("DB_CACHE_DIR");
        command.envs([("GIT_CONFIG_GLOBAL", "/dev/null"), ("GIT_EDITOR", "true"), ("DVC_NO_ANALYTICS", "1")]);
        command.env("XDG_CONFIG_HOME", self.0.with_file_name("config"));
        for role in ["AUTHOR", "COMMITTER"] {
            command
                .env(format!("GIT_{role}_NAME"), "Benchmark")
                .env(format!("GIT_{role}_EMAIL"), "benchmark@example.com");
        }
        command
    }

    pub fn run(&self, program: &str, args: &[&str]) -> String {
        let output = self.command(program, args).output().unwrap();
        assert!(output.status.success(), "{program} {args:?}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    pub fn db(&self, args: &[&str]) -> String {
        self.run(DB, args)
    }

    pub fn git(&self, args: &[&str]) -> String {
        self.run("git", args)
    }

    pub fn commit(&self) {
        self.db(&["push"]);
        self.git(&["add", "-A"]);
        self.git(&["commit", "-q", "--allow-empty", "-m", "work"]);
    }

    /// Times a command with nothing waiting to be written.
    pub fn time(&self, program: &str, args: &[&str]) -> Sample {
        self.run("sync", &[]);
        let printed = self.run(&this_program(), &[&["measure", program], args].concat());
        let numbers: Vec<f64> = printed.split_whitespace().map(|number| number.parse().unwrap()).collect();
        let [seconds, kibibytes, blocks] = numbers[..] else { panic!("`measure` printed {printed}") };
        Sample { seconds, mebibytes: kibibytes / 1024.0, mebibytes_read: blocks / 2048.0 }
    }

    pub fn time_db(&self, args: &[&str]) -> Sample {
        self.time(DB, args)
    }
}

/// A sparse file counts for the blocks that it has.
pub fn size_of_tree(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| size_of_tree(&entry.unwrap().path())).sum(),
        Err(_) => path.metadata().map_or(0, |about| about.len().min(512 * about.blocks())),
    }
}
