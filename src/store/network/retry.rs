//! When to try again, and how long to wait first.

use std::time::Duration;

use super::fault::{Attempt, Fault, is_throttling};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// Each failure spends some of this.
pub(super) const PATIENCE: u32 = 8;
/// A server may serve one step of a request and throttle the next, every time. So renewals must end.
const MOST_RENEWALS: u32 = 32;

/// How long to wait after so many failures in a row.
pub(super) fn pause_after(failures: u32, stall: Duration) -> Duration {
    (FIRST_PAUSE * 2u32.pow(failures.clamp(1, PATIENCE) - 1)).min(LONGEST_PAUSE).min(stall / 6)
}

/// The failures of one request so far. A copy starts from where the original stands.
#[derive(Debug, Clone, Copy)]
pub(super) struct Retry {
    stall: Duration,
    failures: u32,
    spent: u32,
    /// How many requests the server had served when it last throttled this one.
    served: Option<u64>,
    renewals: u32,
}

impl Retry {
    pub fn new(stall: Duration) -> Self {
        Self { stall, failures: 0, spent: 0, served: None, renewals: 0 }
    }

    /// A server that throttles this request while it serves others is busy and not down, so the count starts again.
    fn renew_if_others_were_served(&mut self, fault: &Fault) {
        if let Fault::Refused { status, served, .. } = *fault
            && is_throttling(status)
            && let Some(earlier) = self.served.replace(served)
            && served > earlier
            && self.renewals < MOST_RENEWALS
        {
            self.renewals += 1;
            self.failures = 0;
            self.spent = 0;
        }
    }

    /// Waits until another attempt is due, or gives the fault back.
    pub async fn after(&mut self, fault: Fault) -> Attempt<()> {
        self.renew_if_others_were_served(&fault);
        self.failures += 1;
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
        tokio::time::sleep(pause_after(self.failures, self.stall).mul_f64(0.5 + fastrand::f64() / 2.0)).await;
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
