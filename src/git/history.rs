//! Every version that git holds of some files, in one pass.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::Arc;

use jiff::Timestamp;

use super::{Git, command, failure, literal, not_run};
use crate::error::{Error, Result};
use crate::util::parallel;
use crate::util::text::MAX_TEXT_FILE;

#[derive(Debug)]
pub(crate) struct Commit {
    pub id: String,
    pub author: String,
    pub time: Timestamp,
    pub subject: String,
}

/// A file as a commit changed it.
#[derive(Debug, Clone)]
pub(crate) struct Version {
    pub commit: Arc<Commit>,
    pub path: String,
    pub object: String,
    /// The object that it replaced.
    pub replaced: Option<String>,
}

/// An entry of the index.
#[derive(Debug, Clone)]
pub(crate) struct Staged {
    /// 0 unless the path is unmerged: then 1 for the base, 2 for ours and 3 for theirs.
    pub stage: u8,
    pub path: String,
    pub object: String,
    /// Whether a sparse checkout leaves it out of the work tree.
    /// People also set this flag, skip-worktree, to hide their edits.
    pub is_sparse: bool,
    /// Whether the flag assume-unchanged has git overlook edits to the file.
    pub is_assumed_unchanged: bool,
}

impl Git {
    /// The versions of the files that `pathspec` matches, children before parents. `revisions` are
    /// arguments to `git log`. A deletion has an empty `object`.
    pub fn versions<S: AsRef<str>>(&self, revisions: &[S], pathspecs: &[String]) -> Result<Vec<Version>> {
        // The user's own settings for `git log` must not change what is listed.
        let mut args =
            vec!["-c", "log.follow=false", "log", "--no-show-signature", "--no-color", "--no-relative", "--root"];
        args.extend([
            "--full-history",
            "--date-order",
            "--diff-merges=separate",
            "--raw",
            "--no-abbrev",
            "--no-renames",
            "-z",
        ]);
        args.extend(["--encoding=UTF-8", "--format=%H %ct %an%x1f%s"]);
        args.extend(revisions.iter().map(AsRef::as_ref).chain(["--"]).chain(pathspecs.iter().map(String::as_str)));
        let output = self.bytes(&args)?;
        let mut fields = output.split(|byte| *byte == 0).map(String::from_utf8_lossy);
        let (mut versions, mut commit) = (Vec::new(), None);
        while let Some(field) = fields.next() {
            let Some(change) = field.trim_start().strip_prefix(':') else {
                if !field.trim().is_empty() {
                    let unreadable = || failure("log", format!("its output has {field:.80}").as_bytes());
                    commit = Some(Arc::new(parse_commit(field.trim_start()).ok_or_else(unreadable)?));
                }
                continue;
            };
            let object =
                |at| change.split(' ').nth(at).filter(|id| id.bytes().any(|digit| digit != b'0')).map(str::to_owned);
            if let (Some(commit), Some(path)) = (commit.clone(), fields.next()) {
                versions.push(Version {
                    commit,
                    path: path.into_owned(),
                    object: object(3).unwrap_or_default(),
                    replaced: object(2),
                });
            }
        }
        Ok(versions)
    }

    pub fn objects(&self) -> Result<Objects> {
        Objects::start(command(&self.top))
    }

    /// The newest commit in the history of `revision` that adds, changes or deletes one of these paths.
    pub fn last_change(&self, revision: &str, paths: &[String]) -> Result<Option<String>> {
        let mut args = ["rev-list", "--full-history", "--max-count=1", revision, "--"].map(str::to_owned).to_vec();
        args.extend(paths.iter().map(|path| literal(path)));
        let commit = self.run(&args)?;
        Ok((!commit.is_empty()).then_some(commit))
    }

    /// The files that git takes a commit to have renamed, as `(from, to)`.
    pub fn renames_in(&self, commit: &str) -> Result<Vec<(String, String)>> {
        let options = ["-r", "--no-commit-id", "--name-status", "--find-renames", "--diff-filter=R", "-z"];
        let listing = self.run(&[&["diff-tree"][..], &options, &[commit]].concat())?;
        let fields: Vec<&str> = listing.split_terminator('\0').collect();
        Ok(fields.as_chunks().0.iter().map(|[_score, from, to]| ((*from).to_owned(), (*to).to_owned())).collect())
    }

    /// `None` if the two commits have no ancestor in common.
    pub fn merge_base(&self, one: &str, other: &str) -> Result<Option<String>> {
        self.query(&["merge-base", one, other])
    }

    /// The index's entries that match.
    pub fn staged(&self, pathspecs: &[String]) -> Result<Vec<Staged>> {
        Ok(self.list_files(&["--stage"], pathspecs)?.0)
    }

    /// What [`Git::staged`] and [`Git::untracked`] give, from one process.
    pub fn staged_and_untracked(&self, pathspecs: &[String]) -> Result<(Vec<Staged>, Vec<String>)> {
        self.list_files(&["--stage", "--others", "--exclude-standard"], pathspecs)
    }

    /// The unmerged entries that these paths had, until `git add` or `git rm` settled their conflicts.
    pub fn settled(&self, pathspecs: &[String]) -> Result<Vec<Staged>> {
        Ok(self.list_files(&["--resolve-undo"], pathspecs)?.0)
    }

    fn list_files(&self, options: &[&str], pathspecs: &[String]) -> Result<(Vec<Staged>, Vec<String>)> {
        let mut args = [&["ls-files", "-v", "-z"], options, &["--"]].concat();
        args.extend(pathspecs.iter().map(String::as_str));
        let (mut staged, mut untracked) = (Vec::new(), Vec::new());
        for entry in self.run(&args)?.split_terminator('\0') {
            if let Some(path) = entry.strip_prefix("? ") {
                untracked.push(path.to_owned());
            } else {
                let unreadable = || failure("ls-files", format!("its output has {entry:.80}").as_bytes());
                staged.push(parse_staged(entry).ok_or_else(unreadable)?);
            }
        }
        Ok((staged, untracked))
    }

    /// As [`Git::find`], with the index's entries under the folder `name` of `dir`, in any letter case.
    pub fn find_with_staged(dir: &Path, name: &str) -> Result<Option<(Self, Result<Vec<Staged>>)>> {
        let staged_in = |git: &Self| git.staged(&[format!(":(top,literal,icase){}", git.relative(&dir.join(name)))]);
        // Every command starts here, and `dir` is usually the top. So both questions are asked at once.
        let guess = Self { top: dir.to_owned(), dir: dir.join(".git"), common_dir: dir.join(".git") };
        let (found, guessed) = parallel::both(|| Self::find(dir), || guess.dir.exists().then(|| staged_in(&guess)));
        let Some(git) = found? else { return Ok(None) };
        let staged = match guessed {
            Some(Ok(staged)) if git.top == guess.top => Ok(staged),
            _ => staged_in(&git),
        };
        Ok(Some((git, staged)))
    }

    /// The files that match, and that git neither tracks nor ignores.
    pub fn untracked(&self, pathspecs: &[String]) -> Result<Vec<String>> {
        let mut args = vec!["ls-files", "--others", "--exclude-standard", "-z", "--"];
        args.extend(pathspecs.iter().map(String::as_str));
        Ok(self.run(&args)?.split_terminator('\0').map(str::to_owned).collect())
    }

    /// The files of a commit that match, as `(path, object)`.
    pub fn files_in(&self, commit: &str, pathspecs: &[String]) -> Result<Vec<(String, String)>> {
        // Unlike `ls-tree`, a comparison with the empty tree takes any pathspec.
        let empty = self.run(&["hash-object", "-t", "tree", "--stdin"])?;
        let mut args = vec!["diff-tree", "-r", "--raw", "--no-abbrev", "--no-renames", "-z", &empty, commit, "--"];
        args.extend(pathspecs.iter().map(String::as_str));
        let listing = self.run(&args)?;
        let fields: Vec<&str> = listing.split_terminator('\0').collect();
        let file = |[change, path]: &[&str; 2]| Some(((*path).to_owned(), change.split(' ').nth(3)?.to_owned()));
        Ok(fields.as_chunks().0.iter().filter_map(file).collect())
    }
}

fn parse_staged(entry: &str) -> Option<Staged> {
    let (about, path) = entry.split_once('\t')?;
    let [tag, _mode, object, stage] = about.split(' ').collect::<Vec<_>>()[..] else { return None };
    Some(Staged {
        stage: stage.parse().ok()?,
        path: path.to_owned(),
        object: object.to_owned(),
        is_sparse: tag.eq_ignore_ascii_case("S"),
        is_assumed_unchanged: tag.bytes().all(|letter| letter.is_ascii_lowercase()),
    })
}

fn parse_commit(line: &str) -> Option<Commit> {
    let (id, rest) = line.split_once(' ')?;
    let (seconds, rest) = rest.split_once(' ')?;
    let (author, subject) = rest.split_once('\x1f')?;
    let time = seconds.parse().ok().and_then(|seconds| Timestamp::from_second(seconds).ok()).unwrap_or(Timestamp::MAX);
    Some(Commit { id: id.to_owned(), author: author.to_owned(), time, subject: subject.to_owned() })
}

/// Reads small objects through one git process.
pub(crate) struct Objects {
    child: Child,
    input: Option<ChildStdin>,
    output: Option<BufReader<ChildStdout>>,
}

impl Objects {
    pub(super) fn start(mut git: Command) -> Result<Self> {
        git.args(["cat-file", "--batch"]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = git.spawn().map_err(not_run)?;
        Ok(Self { input: child.stdin.take(), output: child.stdout.take().map(BufReader::new), child })
    }

    /// An object by its id, or as `COMMIT:PATH`; `None` if git has no such file.
    pub fn read(&mut self, name: &str) -> Result<Option<Vec<u8>>> {
        let ended = || Error::failed("git stopped while reading history", "Run `git fsck` to check the repository.");
        let (Some(input), Some(output), false) = (&mut self.input, &mut self.output, name.contains('\n')) else {
            return Ok(None);
        };
        let mut heading = String::new();
        input
            .write_all(format!("{name}\n").as_bytes())
            .and_then(|()| output.read_line(&mut heading))
            .map_err(|_| ended())?;
        let Some(size) = heading.trim_end().rsplit(' ').next().and_then(|size| size.parse::<u64>().ok()) else {
            return if heading.is_empty() { Err(ended()) } else { Ok(None) };
        };
        // What is past the limit is dropped, and what is left fails to parse.
        let mut bytes = Vec::new();
        output.take(size.min(MAX_TEXT_FILE)).read_to_end(&mut bytes)?;
        let rest = size + 1 - bytes.len() as u64;
        if std::io::copy(&mut output.take(rest), &mut std::io::sink())? < rest {
            return Err(ended());
        }
        Ok(heading.contains(" blob ").then_some(bytes))
    }
}

impl Drop for Objects {
    fn drop(&mut self) {
        (self.input, self.output) = (None, None);
        let _ = self.child.wait();
    }
}
