//! Throwaway teams of clones, in a scrubbed environment.

#[path = "../../scenarios/application.rs"]
mod application;
pub mod oracle;
pub mod random;
pub mod terminal;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rusqlite::Connection;
use serde_json::Value as Json;
use tempfile::TempDir;

pub use self::application::{connect, rows};

pub const DB: &str = env!("CARGO_BIN_EXE_db");
pub const NOTES: &str = "CREATE TABLE notes (id TEXT PRIMARY KEY, body); INSERT INTO notes VALUES ('a', 'one');";
pub const FORMATS: [u8; 2] = [1, 2];
pub const IDS: &str = "SELECT id FROM notes ORDER BY id";

/// Inserts a note.
pub fn add(id: &str) -> String {
    format!("INSERT INTO notes (id) VALUES ('{id}');")
}

/// A FROM clause that yields `n` from 1 to `count`.
pub fn numbers(count: usize) -> String {
    format!("(WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < {count}) SELECT n FROM s)")
}

/// Every file under a directory, sorted.
pub fn files_under(dir: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(dir).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut files: Vec<PathBuf> =
        entries.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect();
    files.sort();
    files
}

pub fn copy_tree(from: &Path, to: &Path) {
    for file in files_under(from) {
        let target = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(target.parent().unwrap()).unwrap();
        fs::copy(file, target).unwrap();
    }
}

/// A command that has finished.
#[derive(Debug)]
pub struct Ran {
    pub call: String,
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "`{}` said:\n{}{}", self.call, self.stdout, self.stderr);
        self
    }

    pub fn said(&self) -> String {
        format!("{}{}", self.stdout, self.stderr)
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.said().contains(words), "`{}` did not say {words:?}, but:\n{}", self.call, self.said());
        self
    }

    #[track_caller]
    pub fn json(&self) -> Json {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|why| panic!("`{}` did not print JSON ({why}):\n{}", self.call, self.stdout))
    }
}

/// A temporary directory that a failing test leaves to be looked at.
struct Scratch(TempDir);

impl Drop for Scratch {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("the test's files are in {}", self.0.path().display());
            self.0.disable_cleanup(true);
        }
    }
}

/// A git origin, a directory remote and any number of clones.
pub struct Team {
    dir: Arc<Scratch>,
    pub root: PathBuf,
    pub store: PathBuf,
    /// All of the environment that the clones made from now on get.
    pub env: BTreeMap<String, String>,
    clones: AtomicUsize,
    format: u8,
}

impl Team {
    pub fn new() -> Self {
        let dir = Arc::new(Scratch(TempDir::new().unwrap()));
        let root = dir.0.path().canonicalize().unwrap();
        let config = "[user]\nname = Test\nemail = test@example.com\n[init]\ndefaultBranch = main\n[gc]\nauto = 0\n[maintenance]\nauto = false\n";
        fs::write(root.join("gitconfig"), config).unwrap();
        let env = [
            ("PATH", std::env::var("PATH").unwrap()),
            ("HOME", root.display().to_string()),
            ("GIT_CONFIG_GLOBAL", root.join("gitconfig").display().to_string()),
            ("GIT_CONFIG_NOSYSTEM", "1".to_owned()),
            ("GIT_EDITOR", "true".to_owned()),
            ("TZ", "UTC".to_owned()),
        ];
        let env = env.into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
        let team = Self { dir, store: root.join("store"), root, env, clones: AtomicUsize::new(0), format: 1 };
        team.at(&team.root).git(&["init", "-q", "--bare", "--template=", "origin.git"]);
        team
    }

    /// In format 2, the database also gets a table of ballast, so that a layer is smaller than a whole snapshot.
    pub fn in_format(format: u8) -> Self {
        println!("format {format}");
        Self { format, ..Self::new() }
    }

    /// Runs commands in any directory.
    pub fn at(&self, root: &Path) -> Clone {
        Clone {
            _dir: self.dir.clone(),
            root: root.to_owned(),
            file: root.join(".stencila/db.sqlite3"),
            env: self.env.clone(),
        }
    }

    pub fn checkout(&self, flags: &[&str]) -> Clone {
        let root = self.root.join(format!("clöne {}", self.clones.fetch_add(1, Ordering::Relaxed) + 1));
        let origin = format!("file://{}/origin.git", self.root.display());
        self.at(&self.root).git(&[&["clone", "-q", "--template="], flags, &[&origin, root.to_str().unwrap()]].concat());
        self.at(&root)
    }

    /// The first clone, with a database pushed to `remote` and published.
    pub fn start_with(&self, script: &str, remote: &str) -> Clone {
        let first = self.checkout(&[]);
        first.db(&["init", "--remote", remote]);
        first.sql(script);
        if self.format == 2 {
            first.db(&["upgrade"]);
            first.sql("CREATE TABLE ballast (v); INSERT INTO ballast VALUES (randomblob(100000))");
        }
        first.publish("");
        first
    }

    pub fn start(&self, script: &str) -> Clone {
        self.start_with(script, self.store.to_str().unwrap())
    }

    /// A collaborator, who clones, sets up and pulls.
    pub fn join(&self) -> Clone {
        let clone = self.checkout(&[]);
        clone.db(&["init"]);
        clone.db(&["pull"]);
        clone
    }

    /// As [`Team::join`], with refs stored in this format. `None` if git is too old for it.
    pub fn join_with_refs(&self, format: &str) -> Option<Clone> {
        let flag = format!("--ref-format={format}");
        let flags = if format == "files" { vec![] } else { vec![flag.as_str()] };
        if self.at(&self.root).try_git(&[&["init", "-q", "probe"], &flags[..]].concat()).code != Some(0) {
            return None;
        }
        let clone = self.checkout(&flags);
        clone.db(&["init"]);
        clone.db(&["pull"]);
        Some(clone)
    }

    pub fn pair(&self, script: &str) -> (Clone, Clone) {
        (self.start(script), self.join())
    }

    /// A CI job: a shallow clone and one `db pull`.
    pub fn job(&self) -> Clone {
        let clone = self.checkout(&["--depth=1"]);
        clone.db(&["pull"]);
        clone
    }

    pub fn blobs(&self) -> Vec<PathBuf> {
        ["changesets", "snapshots"].iter().flat_map(|folder| files_under(&self.store.join(folder))).collect()
    }
}

#[derive(Clone)]
pub struct Clone {
    _dir: Arc<Scratch>,
    pub root: PathBuf,
    /// The database.
    pub file: PathBuf,
    pub env: BTreeMap<String, String>,
}

impl Clone {
    /// The same clone, with one more environment variable.
    pub fn with(&self, name: &str, value: &str) -> Self {
        let mut clone = self.clone();
        clone.env.insert(name.to_owned(), value.to_owned());
        clone
    }

    /// The same clone, with another file as its database.
    pub fn on(&self, file: &str) -> Self {
        let file = self.root.join(file);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        Self { file, ..self.clone() }
    }

    pub fn command(&self, program: &str, args: &[&str]) -> Command {
        let mut command = Command::new(program);
        command.args(args).current_dir(&self.root).env_clear().envs(&self.env).stdin(Stdio::null());
        command
    }

    #[track_caller]
    pub fn run(&self, program: &str, args: &[&str]) -> Ran {
        let output = self.command(program, args).output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        let call = format!("{} {}", program.rsplit('/').next().unwrap(), args.join(" "));
        assert!(!stderr.contains("panicked at"), "`{call}` panicked:\n{stderr}");
        Ran { call, code: output.status.code(), stdout, stderr }
    }

    /// Runs `db`, which may fail.
    #[track_caller]
    pub fn try_db(&self, args: &[&str]) -> Ran {
        self.run(DB, args)
    }

    #[track_caller]
    pub fn db(&self, args: &[&str]) -> Ran {
        self.try_db(args).exits(0)
    }

    #[track_caller]
    pub fn try_git(&self, args: &[&str]) -> Ran {
        self.run("git", args)
    }

    #[track_caller]
    pub fn git(&self, args: &[&str]) -> Ran {
        self.try_git(args).exits(0)
    }

    /// Runs the command that a hint gives in backquotes, and that starts with these words.
    #[track_caller]
    pub fn follow(&self, said: &Ran, start: &str) -> Ran {
        let said = said.said();
        let command = said.split('`').find(|part| part.starts_with(start)).unwrap_or_else(|| panic!("{said}"));
        let script = format!("db() {{ \"$0\" \"$@\"; }}; {command}");
        self.with("GIT_EDITOR", "echo Followed >").run("sh", &["-c", &script, DB]).exits(0)
    }

    pub fn connect(&self) -> Connection {
        connect(&self.file)
    }

    #[track_caller]
    pub fn sql(&self, script: &str) {
        self.connect().execute_batch(script).unwrap();
    }

    pub fn rows(&self, query: &str) -> Vec<String> {
        rows(&self.connect(), query)
    }

    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        let path = self.root.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    #[track_caller]
    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.root.join(path)).unwrap()
    }

    /// Adds a line to `db.toml`.
    pub fn set(&self, line: &str) {
        self.write(".stencila/db.toml", format!("{}{line}\n", self.read(".stencila/db.toml")));
    }

    pub fn manifest(&self) -> Json {
        serde_json::from_str(&self.read(".stencila/db.json")).unwrap()
    }

    pub fn changesets(&self) -> usize {
        self.manifest()["changesets"].as_array().unwrap().len()
    }

    /// How many snapshots the manifest's own rests on.
    pub fn layers(&self) -> usize {
        self.manifest()["base_snapshot"]["on"].as_array().map_or(0, Vec::len)
    }

    /// Edits the database, pushes it and commits the manifest.
    #[track_caller]
    pub fn commit_as(&self, message: &str, script: &str) -> Ran {
        self.sql(script);
        let pushed = self.db(&["push", "-m", message]);
        self.git(&["add", "-A"]);
        self.git(&["commit", "-q", "--allow-empty", "-m", message]);
        pushed
    }

    #[track_caller]
    pub fn commit(&self, script: &str) -> Ran {
        self.commit_as("work", script)
    }

    #[track_caller]
    pub fn publish(&self, script: &str) -> Ran {
        let pushed = self.commit(script);
        self.git(&["push", "-q", "origin", "HEAD"]);
        pushed
    }

    /// `git checkout`, then `db pull`.
    #[track_caller]
    pub fn switch(&self, args: &[&str]) {
        self.git(&[&["checkout", "-q"], args].concat());
        self.db(&["pull"]);
    }

    /// `git pull`, then `db pull`.
    #[track_caller]
    pub fn update(&self) -> Ran {
        self.git(&["pull", "-q", "--no-rebase"]);
        self.db(&["pull"])
    }

    #[track_caller]
    pub fn assert_same(&self, other: &Clone) {
        oracle::assert_same(&self.file, &other.file);
    }

    #[track_caller]
    pub fn assert_git_clean(&self) {
        assert_eq!(self.git(&["status", "--porcelain"]).stdout, "");
    }
}
