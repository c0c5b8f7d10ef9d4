//! Standard output, through the user's pager once it is longer than the screen.
//!
//! Output is held back until the command is done, so that nobody who is reading keeps the workspace or
//! the database locked. Only output that is too large for that is paged as it comes.

use std::io::{self, BufWriter, Write};
use std::process::{Child, Stdio};

use crate::git;
use crate::system;

const MOST_HELD: usize = 16 << 20;

pub(super) enum Output {
    Direct(BufWriter<io::Stdout>),
    Held { bytes: Vec<u8>, rows: usize, columns: usize },
    Paging(Child),
}

impl Output {
    pub fn direct() -> Self {
        Self::Direct(BufWriter::with_capacity(1 << 16, io::stdout()))
    }

    /// Output that may go to a pager; `None` if there is no terminal.
    pub fn pageable() -> Option<Self> {
        let (columns, rows) = terminal_size::terminal_size_of(io::stdout())?;
        Some(Self::Held { bytes: Vec::new(), rows: rows.0.into(), columns: columns.0.into() })
    }

    pub fn is_direct(&self) -> bool {
        matches!(self, Self::Direct(_))
    }

    /// Lets out what is held, and waits until the user has left the pager.
    pub fn close(&mut self) -> io::Result<()> {
        match std::mem::replace(self, Self::direct()) {
            Self::Direct(mut out) => out.flush(),
            Self::Paging(mut pager) => pager.wait().map(drop),
            Self::Held { bytes, rows, columns } => {
                if rows_taken(&bytes, columns) >= rows && page(&bytes) {
                    return Ok(());
                }
                self.write_all(&bytes)?;
                self.flush()
            }
        }
    }
}

impl Write for Output {
    fn write(&mut self, more: &[u8]) -> io::Result<usize> {
        match self {
            Self::Direct(out) => out.write(more),
            Self::Paging(pager) => pager.stdin.as_mut().ok_or(io::ErrorKind::BrokenPipe)?.write(more),
            Self::Held { bytes, .. } => {
                bytes.extend(more);
                if bytes.len() > MOST_HELD {
                    let held = std::mem::take(bytes);
                    *self = start().map_or_else(Self::direct, Self::Paging);
                    self.write_all(&held)?;
                }
                Ok(more.len())
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        if let Self::Direct(out) = self { out.flush() } else { Ok(()) }
    }
}

/// At least as many as the text takes on the screen.
fn rows_taken(bytes: &[u8], columns: usize) -> usize {
    bytes.split(|byte| *byte == b'\n').map(|line| line.len().div_ceil(columns.max(1)).max(1)).sum()
}

/// Shows text in the pager, and says whether there was one to run.
fn page(bytes: &[u8]) -> bool {
    /// What a shell exits with if it cannot find or run a command.
    const NOT_RUN: [i32; 3] = [126, 127, 9009];
    let Some(mut pager) = start() else { return false };
    // The user may leave before the end.
    let _ = pager.stdin.take().map(|mut input| input.write_all(bytes));
    pager.wait().is_ok_and(|status| status.code().is_none_or(|code| !NOT_RUN.contains(&code)))
}

fn start() -> Option<Child> {
    let line = std::env::var("DB_PAGER").ok().or_else(git::pager).filter(|line| !["", "cat"].contains(&line.trim()))?;
    let mut pager = system::shell(&line);
    // As git sets them: show colours, and leave the text on the screen.
    for (name, value) in [("LESS", "FRX"), ("LV", "-c")] {
        if std::env::var_os(name).is_none() {
            pager.env(name, value);
        }
    }
    let child = pager.stdin(Stdio::piped()).spawn().ok()?;
    // Were `db` to end first, the shell and the pager would share the terminal.
    system::ignore_interrupts();
    Some(child)
}
