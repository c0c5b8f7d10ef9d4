//! When to try again, and how long to wait first.

use std::time::Duration;

use super::fault::{Attempt, Fault};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// Each failure spends some of this.
const PATIENCE: u32 = 8;

/// The failures of one request so far. A copy starts from where the original stands.
#[derive(Debug, Clone, Copy)]
pub(super) struct Retry {
    spent: u32,
    pause: Duration,
    longest_pause: Duration,
}

impl Retry {
    pub fn new(stall: Duration) -> Self {
        Self { spent: 0, pause: FIRST_PAUSE, longest_pause: LONGEST_PAUSE.min(stall / 6) }
    }

    /// Waits until another attempt is due, or gives the fault back.
    pub async fn after(&mut self, fault: Fault) -> Attempt<()> {
        self.spent += match fault {
            // The wait was long already.
            Fault::Stalled(_) => PATIENCE / 2,
            // More likely a wrong address than an outage.
            Fault::Unreachable { .. } => PATIENCE.div_ceil(3),
            _ if fault.is_transient() => 1,
            _ => PATIENCE,
        };
        if self.spent >= PATIENCE {
            return Err(fault);
        }
        // Jitter keeps requests that failed together from coming back together.
        tokio::time::sleep(self.pause.min(self.longest_pause).mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        self.pause *= 2;
        Ok(())
    }

    pub async fn run<T, F: Future<Output = Attempt<T>>>(mut self, attempt: impl Fn() -> F) -> Attempt<T> {
        loop {
            match attempt().await {
                Ok(value) => return Ok(value),
                Err(fault) => self.after(fault).await?,
            }
        }
    }
}
