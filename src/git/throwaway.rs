//! A bare repository that exists only to carry objects to or from a host, so that no clone grows.

use std::fs;
use std::io::{BufReader, BufWriter, Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::host::{Host, REMOTE};
use super::{Objects, failure, not_run};
use crate::error::{OnFile, Result};
use crate::util::{durable, parallel};

pub(crate) struct Throwaway {
    host: Host,
    dir: TempDir,
}

/// What git said about a call to the host that failed.
pub(crate) struct Refusal(pub String);

pub(crate) type Call<T> = Result<Result<T, Refusal>>;

/// A ref's name, and the object that it points to.
pub(crate) type Ref = (String, String);

const PREFIX: &str = "git-";

/// These go in the repository's own file. In the environment or on a command line they could reach a host
/// on this machine, whose hooks and `gc --auto` would then run with them.
const SETTINGS: &str = "
# Blobs are compressed already and share nothing, so git's packing would only cost time and memory.
[core]
compression = 0
packedGitWindowSize = 1m
packedGitLimit = 8m
bigFileThreshold = 256k
deltaBaseCacheLimit = 1m
[pack]
compression = 0
window = 0
depth = 0
threads = 1

# The repository does nothing but move objects.
[core]
hooksPath = /dev/null
fsync = none
[fastimport]
unpackLimit = 0
[fetch]
unpackLimit = 1
writeCommitGraph = false
[gc]
auto = 0
[maintenance]
auto = false
[push]
gpgSign = false
negotiate = false
recurseSubmodules = no
";

/// Deletes the repositories that killed commands left in `scratch`, which no other process may be using.
pub(crate) fn sweep(scratch: &Path) {
    let own = format!("{PREFIX}{}-", std::process::id());
    for entry in fs::read_dir(scratch).into_iter().flatten().flatten() {
        if entry.file_name().to_str().is_some_and(|name| name.starts_with(PREFIX) && !name.starts_with(&own)) {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
}

impl Throwaway {
    pub fn new(host: &Host, scratch: &Path) -> Result<Self> {
        durable::make_dirs(scratch).on("create the directory", scratch)?;
        let prefix = format!("{PREFIX}{}-", std::process::id());
        let dir = tempfile::Builder::new().prefix(&prefix).tempdir_in(scratch).on("create a directory in", scratch)?;
        let repository = Self { host: host.clone(), dir };
        let format = if host.uses_sha256 { "--object-format=sha256" } else { "--object-format=sha1" };
        repository.run(&["init", "--quiet", "--bare", "--template=", format])?;
        let config = repository.dir.path().join("config");
        let mut file = fs::OpenOptions::new().append(true).open(&config).on("write", &config)?;
        file.write_all(SETTINGS.as_bytes()).on("write", &config)?;
        Ok(repository)
    }

    fn git(&self, args: &[&str]) -> Command {
        let mut git = self.host.command(self.dir.path());
        git.args(args).stdout(Stdio::piped()).stderr(Stdio::piped());
        git
    }

    fn run(&self, args: &[&str]) -> Result<String> {
        let output = self.git(args).output().map_err(not_run)?;
        if !output.status.success() {
            return Err(failure(args[0], &output.stderr));
        }
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    /// Makes the objects and refs that `write` describes in the language of `git fast-import`.
    pub fn import(&self, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        let mut child = self
            .git(&["fast-import", "--quiet", "--done", "--depth=0"])
            .stdin(Stdio::piped())
            .spawn()
            .map_err(not_run)?;
        let written = child.stdin.take().map(|input| {
            let mut input = BufWriter::with_capacity(1 << 16, input);
            write(&mut input)?;
            Ok(input.write_all(b"done\n").and_then(|()| input.flush())?)
        });
        let output = child.wait_with_output()?;
        match written {
            Some(Err(error)) if !crate::error::Error::is_closed_pipe(&error) => Err(error),
            _ if output.status.success() => Ok(()),
            _ => Err(failure("fast-import", &output.stderr)),
        }
    }

    pub fn refs(&self) -> Result<Vec<Ref>> {
        Ok(parse_refs(&self.run(&["for-each-ref", "--format=%(objectname)\t%(refname)"])?))
    }

    pub fn objects(&self) -> Result<Objects> {
        Objects::start(self.git(&[]))
    }

    /// The host's refs that start with `prefix`.
    pub fn list(&self, prefix: &str) -> Call<Vec<Ref>> {
        let listed = self.call(&["ls-remote", "--quiet", "--refs", REMOTE, &format!("{prefix}*")], "", &|_| {})?;
        Ok(listed.map(|text| parse_refs(&text).into_iter().filter(|(name, _)| name.starts_with(prefix)).collect()))
    }

    /// Where the host redirects a request for its refs. Git tells that only in its trace.
    pub fn redirect(&self) -> Result<Option<String>> {
        let mut git = self.git(&["ls-remote", "--quiet", REMOTE, "HEAD"]);
        let output = git.env("GIT_TRACE_CURL", "1").env("GIT_TRACE_CURL_NO_DATA", "1").output().map_err(not_run)?;
        let location = |line: &str| {
            let (name, value) = line.split_once("<= Recv header: ")?.1.split_once(':')?;
            name.eq_ignore_ascii_case("location").then(|| value.trim().to_owned())
        };
        Ok(String::from_utf8_lossy(&output.stderr).lines().rev().find_map(location))
    }

    /// Fetches the refs that match these patterns, under the same names. `progress` is given percentages.
    pub fn fetch(&self, patterns: &[String], progress: &(dyn Fn(u64) + Sync)) -> Call<()> {
        let refspecs: String = patterns.iter().map(|pattern| format!("+{pattern}:{pattern}\n")).collect();
        let flags =
            ["--progress", "--no-tags", "--no-prune", "--no-recurse-submodules", "--no-write-fetch-head", "--stdin"];
        Ok(self.call(&[&["fetch"], &flags[..], &[REMOTE]].concat(), &refspecs, progress)?.map(drop))
    }

    /// Gives the host this repository's `updated` refs, and has it delete others.
    pub fn push(&self, updated: &[&String], deleted: &[&String], progress: &(dyn Fn(u64) + Sync)) -> Call<()> {
        let mut refspecs: Vec<String> = updated.iter().map(|name| format!("+{name}:{name}")).collect();
        refspecs.extend(deleted.iter().map(|name| format!(":{name}")));
        let mut args = vec!["push", "--progress", "--no-verify", "--no-thin", "--no-follow-tags", REMOTE];
        args.extend(refspecs.iter().map(String::as_str));
        Ok(self.call(&args, "", progress)?.map(drop))
    }

    /// Runs a command that talks to the host, and returns its output.
    fn call(&self, args: &[&str], input: &str, progress: &(dyn Fn(u64) + Sync)) -> Call<String> {
        let mut child = self.git(args).stdin(Stdio::piped()).spawn().map_err(not_run)?;
        let (stdin, stderr) = (child.stdin.take(), child.stderr.take());
        let wait = || {
            // A git that stops reading has failed, and says why.
            let _ = stdin.map(|mut stdin| stdin.write_all(input.as_bytes()));
            child.wait_with_output()
        };
        let (output, said) = parallel::both(wait, || stderr.map(|stderr| follow(stderr, progress)).unwrap_or_default());
        let output = output?;
        match output.status.code() {
            Some(0) => Ok(Ok(String::from_utf8_lossy(&output.stdout).into_owned())),
            Some(_) => Ok(Err(Refusal(super::without_passwords(&said)))),
            // Silence would be taken for a fetch that found nothing.
            None => Ok(Err(Refusal(format!("git was stopped ({})", output.status)))),
        }
    }
}

fn parse_refs(listing: &str) -> Vec<Ref> {
    let pairs = listing.lines().filter_map(|line| line.split_once('\t'));
    pairs.map(|(object, name)| (name.to_owned(), object.to_owned())).collect()
}

/// Reports git's progress, and returns the rest of what it says.
fn follow(stderr: impl Read, progress: &dyn Fn(u64)) -> String {
    /// A host may say anything, at any length.
    const MOST_KEPT: usize = 4000;
    let (mut said, mut line) = (String::new(), Vec::new());
    for byte in BufReader::new(stderr).bytes().map_while(Result::ok).chain([b'\n']) {
        if byte != b'\r' && byte != b'\n' {
            if line.len() < MOST_KEPT {
                line.push(byte);
            }
            continue;
        }
        let text = String::from_utf8_lossy(&std::mem::take(&mut line)).into_owned();
        let moved = text.strip_prefix("Writing objects:").or(text.strip_prefix("Receiving objects:"));
        if let Some(percent) = moved.and_then(|rest| rest.split('%').next()?.trim().parse().ok()) {
            progress(percent);
        }
        let is_routine = [" objects:", " deltas:", "Total ", "Delta compression", "[new ", "[deleted]"]
            .iter()
            .any(|words| text.contains(words));
        if !is_routine && said.len() < MOST_KEPT {
            said += &text;
            said.push('\n');
        }
    }
    said
}
