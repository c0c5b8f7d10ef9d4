//! Output. Results go to stdout; hints, warnings and progress to stderr.
//!
//! Every line is escaped here, so no name, message or value can drive a terminal.

use std::borrow::Cow;
use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use anstyle::{AnsiColor, Style};
use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use serde::Serialize;

use super::pager::Output;
use crate::error::{Error, Result};
use crate::key::redact;
use crate::util::progress::Progress;
use crate::util::text;

pub(super) const PLAIN: Style = Style::new();
pub(super) const BOLD: Style = Style::new().bold();
pub(super) const DIM: Style = Style::new().dimmed();
pub(super) const RED: Style = AnsiColor::Red.on_default();
pub(super) const GREEN: Style = AnsiColor::Green.on_default();
pub(super) const YELLOW: Style = AnsiColor::Yellow.on_default();

/// Control characters, and those that reorder the text around them.
fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{2028}' | '\u{2029}')
}

pub(super) fn escape(text: &str) -> Cow<'_, str> {
    match text.contains(is_unsafe) {
        true => {
            text.chars().map(|c| if is_unsafe(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
        }
        false => text.into(),
    }
}

/// JSON with the unsafe characters that it allows in strings escaped too.
pub(super) fn json_text(text: String) -> String {
    let hidden = |c: char| c >= '\u{7f}' && is_unsafe(c);
    if text.contains(hidden) {
        text.chars().map(|c| if hidden(c) { format!("\\u{:04x}", c as u32) } else { c.to_string() }).collect()
    } else {
        text
    }
}

/// Git sets `COLUMNS` for what it sends to its pager.
fn columns() -> Option<usize> {
    let stated = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok()).filter(|columns| *columns > 0);
    stated.or_else(|| terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| width.0.into()))
}

pub(super) struct Ui {
    pub json: bool,
    pub verbose: bool,
    /// Whether the user typed `git db`, as the commands in hints then do.
    pub is_run_by_git: bool,
    /// How many columns a line may take, if that is known.
    pub width: Option<usize>,
    quiet: bool,
    out: Output,
    /// What is to go to stderr once the pager has ended.
    deferred: Vec<String>,
    terminal: bool,
    colour: bool,
    /// The first failure to write. Reports ignore it, so that the exit status still tells the outcome.
    failure: Option<io::Error>,
    wrote: bool,
    /// While this is set, a result goes here and is not printed.
    pub gathered: Option<Option<serde_json::Value>>,
}

impl Ui {
    pub fn new(json: bool, quiet: bool, verbose: bool) -> Self {
        let colour = anstream::AutoStream::choice(&io::stdout()) != anstream::ColorChoice::Never;
        Self {
            json,
            verbose,
            is_run_by_git: false,
            width: columns(),
            quiet,
            out: Output::direct(),
            deferred: Vec::new(),
            terminal: io::stdout().is_terminal(),
            colour,
            failure: None,
            wrote: false,
            gathered: None,
        }
    }

    /// To call before anything is printed.
    pub fn allow_pager(&mut self) {
        if let Some(out) = Output::pageable() {
            self.out = out;
        }
    }

    pub fn use_colour(&mut self, colour: bool) {
        self.colour = colour;
    }

    fn put(&mut self, bytes: &[u8]) {
        self.wrote = true;
        if self.failure.is_none() {
            self.failure = self.out.write_all(bytes).err();
        }
    }

    /// Ends a long listing once nobody is reading it.
    pub fn check(&mut self) -> Result<()> {
        self.failure.as_ref().map_or(Ok(()), |failure| Err(io::Error::from(failure.kind()).into()))
    }

    /// One line of what the user asked to see.
    pub fn show<S: AsRef<str>>(&mut self, parts: &[(Style, S)]) {
        let mut line = String::new();
        for (style, text) in parts {
            match self.colour && *style != PLAIN {
                true => line += &format!("{style}{}{style:#}", escape(text.as_ref())),
                false => line += &escape(text.as_ref()),
            }
        }
        self.put((line.trim_end_matches(' ').to_owned() + "\n").as_bytes());
    }

    pub fn line(&mut self, text: impl AsRef<str>) {
        self.show(&[(PLAIN, text)]);
    }

    /// One line of a report on what a command did.
    pub fn say(&mut self, text: impl AsRef<str>) {
        if !self.quiet && !self.json {
            self.line(text);
        }
    }

    /// With `--json`, prints the command's result.
    pub fn result(&mut self, value: &impl Serialize) {
        if let Some(gathered) = &mut self.gathered {
            *gathered = serde_json::to_value(value).ok();
        } else if self.json {
            self.put((json_text(serde_json::to_string_pretty(value).unwrap_or_default()) + "\n").as_bytes());
        }
    }

    /// Runs one command as a step of another, and returns what it would have printed with `--json`.
    pub fn gathering<T>(&mut self, step: impl FnOnce(&mut Self) -> T) -> (T, Option<serde_json::Value>) {
        self.gathered = Some(None);
        let outcome = step(self);
        (outcome, self.gathered.take().flatten())
    }

    /// To call before anything else writes to the terminal.
    pub fn flush(&mut self) {
        if self.failure.is_none() {
            self.failure = self.out.flush().err();
        }
    }

    fn tell(&mut self, style: Style, label: &str, text: &str) {
        let text = if self.is_run_by_git { text.replace("`db ", "`git db ") } else { text.to_owned() };
        self.deferred.push(format!("{style}{label}:{style:#} {}", escape(&redact(&text))));
        if self.out.is_direct() {
            self.flush();
            self.tell_deferred();
        }
    }

    fn tell_deferred(&mut self) {
        for line in self.deferred.drain(..) {
            // There is nowhere left to report a failure to.
            let _ = writeln!(anstream::stderr(), "{line}");
        }
    }

    pub fn hint(&mut self, text: impl AsRef<str>) {
        if !self.quiet && !self.json {
            self.tell(DIM, "hint", text.as_ref());
        }
    }

    /// A line for `--verbose`.
    pub fn detail(&mut self, text: impl AsRef<str>) {
        if self.verbose {
            self.tell(DIM, "note", text.as_ref());
        }
    }

    pub fn warn(&mut self, text: impl AsRef<str>) {
        self.tell(YELLOW.bold(), "warning", text.as_ref());
    }

    /// Reports an error, of the named database if there are several, and returns its exit status.
    pub fn error(&mut self, database: Option<&str>, error: &Error) -> u8 {
        self.tell(
            RED.bold(),
            "error",
            &format!("{}{error}", database.map(|name| format!("{name}: ")).unwrap_or_default()),
        );
        self.tell(DIM, "hint", error.hint());
        error.exit_code()
    }

    pub fn error_json(error: &Error) -> serde_json::Value {
        serde_json::json!({ "message": redact(&error.to_string()), "hint": redact(error.hint()), "exit_code": error.exit_code() })
    }

    /// Ends the command, and returns its exit status.
    pub fn finish(&mut self, outcome: Result<u8>) -> u8 {
        if !self.out.is_direct() {
            let closed = self.out.close();
            self.failure = self.failure.take().or(closed.err());
            self.tell_deferred();
        }
        let status = match outcome {
            Err(error) if error.is_closed_pipe() && self.failure.is_some() => 0,
            Err(error) => {
                if !self.wrote {
                    self.result(&serde_json::json!({ "error": Self::error_json(&error) }));
                }
                return self.error(None, &error);
            }
            Ok(status) => status,
        };
        match self.failure.take().map_or_else(|| self.out.flush(), Err) {
            Err(failure) if failure.kind() != io::ErrorKind::BrokenPipe => self.error(None, &failure.into()),
            _ => status,
        }
    }

    pub fn progress(&self) -> Progress {
        let bars = (io::stderr().is_terminal() && !self.quiet).then(MultiProgress::new);
        if bars.is_none() && !self.verbose {
            return Progress::default();
        }
        let verbose = self.verbose;
        Progress::new(move |label, total| {
            let task = Task {
                label: label.to_owned(),
                total,
                started: Instant::now(),
                done: 0.into(),
                bars: bars.clone(),
                bar: OnceLock::new(),
                verbose,
            };
            Arc::new(move |bytes| task.advance(bytes))
        })
    }
}

/// Data in a format of its own, such as SQL or CSV: as it is, unless it is going to a terminal.
impl Write for Ui {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.terminal {
            let text = String::from_utf8_lossy(bytes);
            self.put(text.split('\n').map(escape).collect::<Vec<_>>().join("\n").as_bytes());
        } else {
            self.put(bytes);
        }
        self.failure.as_ref().map_or(Ok(bytes.len()), |failure| Err(failure.kind().into()))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Work that gets a bar once it has gone on long enough to be noticed.
struct Task {
    label: String,
    total: u64,
    started: Instant,
    done: std::sync::atomic::AtomicU64,
    bars: Option<MultiProgress>,
    bar: OnceLock<ProgressBar>,
    verbose: bool,
}

impl Task {
    fn advance(&self, bytes: u64) {
        let done = bytes + self.done.fetch_add(bytes, std::sync::atomic::Ordering::Relaxed);
        if let Some(bars) = self.bars.as_ref().filter(|_| self.started.elapsed() > Duration::from_millis(250)) {
            let bar = self.bar.get_or_init(|| {
                let style = ProgressStyle::with_template("{msg:12} [{bar:30}] {bytes}/{total_bytes} {eta}")
                    .unwrap_or_else(|_| ProgressStyle::default_bar());
                bars.add(
                    ProgressBar::new(self.total)
                        .with_style(style.progress_chars("=> "))
                        .with_message(self.label.clone())
                        .with_position(done),
                )
            });
            bar.set_position(done.min(self.total));
        }
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.bar.get().into_iter().for_each(ProgressBar::finish_and_clear);
        if self.verbose && self.total > 0 {
            let _ = writeln!(io::stderr(), "{} {}: {:.0?}", self.label, text::size(self.total), self.started.elapsed());
        }
    }
}
