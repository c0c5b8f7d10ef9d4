//! How long work reports on itself, without knowing about terminals.

use std::sync::Arc;

/// Counts the bytes of one piece of work, which ends when the meter is dropped.
pub(crate) type Meter = Arc<dyn Fn(u64) + Send + Sync>;

type Start = dyn Fn(&str, u64) -> Meter + Send + Sync;

/// Hands out meters. The default reports to nobody.
#[derive(Clone, Default)]
pub(crate) struct Progress(Option<Arc<Start>>);

impl Progress {
    pub fn new(start: impl Fn(&str, u64) -> Meter + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(start)))
    }

    pub fn start(&self, label: &str, total_bytes: u64) -> Meter {
        self.0.as_ref().map_or_else(unmetered, |start| start(label, total_bytes))
    }
}

pub(crate) fn unmetered() -> Meter {
    Arc::new(|_| {})
}
