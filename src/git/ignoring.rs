//! Asking git whether it really leaves files alone.

use std::io::Write;
use std::process::Stdio;

use super::{Git, command, failure, not_run};
use crate::error::Result;
use crate::util::parallel;

/// The line of an ignore file that decides about a path.
#[derive(Debug, Clone)]
pub(crate) struct Rule {
    /// From the top of the repository, unless the file is outside it.
    pub file: String,
    line: String,
    pattern: String,
}

impl Rule {
    /// Whether it is an exception, which has git see the path again.
    pub fn is_an_exception(&self) -> bool {
        self.pattern.starts_with('!')
    }
}

impl std::fmt::Display for Rule {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}:{}", self.file, self.line, self.pattern)
    }
}

impl Git {
    /// The deciding rule of each path, in their order, whether or not the path exists or is tracked.
    pub fn ignore_rules(&self, paths: &[String]) -> Result<Vec<Option<Rule>>> {
        if paths.is_empty() {
            return Ok(Vec::new());
        }
        let mut git = command(&self.top);
        git.args(["check-ignore", "--no-index", "--verbose", "--non-matching", "-z", "--stdin"]);
        let mut child =
            git.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().map_err(not_run)?;
        let input: String = paths.iter().flat_map(|path| ["./", path, "\0"]).collect();
        let stdin = child.stdin.take();
        // A git that stops reading has failed, and says why.
        let (output, _) =
            parallel::both(|| child.wait_with_output(), || stdin.map(|mut stdin| stdin.write_all(input.as_bytes())));
        let output = output?;
        let answer = String::from_utf8_lossy(&output.stdout);
        let fields: Vec<&str> = answer.split_terminator('\0').collect();
        // Status 1 means that no rule matches any path.
        if !matches!(output.status.code(), Some(0 | 1)) || fields.len() != 4 * paths.len() {
            return Err(failure("check-ignore", &output.stderr));
        }
        let rule = |[file, line, pattern, _path]: &[&str; 4]| {
            let rule = Rule { file: (*file).to_owned(), line: (*line).to_owned(), pattern: (*pattern).to_owned() };
            (!pattern.is_empty()).then_some(rule)
        };
        Ok(fields.as_chunks().0.iter().map(rule).collect())
    }
}
