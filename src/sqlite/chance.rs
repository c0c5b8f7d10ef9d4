//! Fixing the clock and the random numbers that a script sees, so that two runs of it agree.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Mutex};

use jiff::Timestamp;
use rusqlite::functions::FunctionFlags;
use sha2::{Digest, Sha256};

use super::{Conn, changeset};
use crate::error::Result;
use crate::util::parallel::lock;

thread_local! {
    /// Milliseconds since the start of the Julian calendar, which is how SQLite asks for the time.
    static FIXED_TIME: Cell<Option<i64>> = const { Cell::new(None) };
    /// The numbers that all new connections share during [`Chance::repeating`].
    static REPEATED: RefCell<Option<Numbers>> = const { RefCell::new(None) };
}

const UNIX_EPOCH_AS_JULIAN: i64 = 210_866_760_000_000;

/// The time that connections to images see on this thread.
pub(super) fn now() -> i64 {
    FIXED_TIME.get().unwrap_or_else(|| UNIX_EPOCH_AS_JULIAN + Timestamp::now().as_millisecond())
}

/// One time, and one secret from which random numbers follow.
pub(crate) struct Chance {
    time: i64,
    secret: Vec<u8>,
}

/// While this lives, its connection's time and random numbers are those of a [`Chance`].
pub(crate) struct Fixed {
    numbers: Numbers,
    time_before: Option<i64>,
}

/// A stream of random bytes.
#[derive(Clone)]
struct Numbers {
    secret: Vec<u8>,
    /// How many statements have run, and how many blocks of random bytes the present one has drawn.
    drawn: Arc<Mutex<(u64, u64)>>,
}

impl Chance {
    pub fn new() -> Result<Self> {
        Ok(Self { time: now(), secret: changeset::encode([&Conn::scratch()?.value("SELECT randomblob(32)", &[])?]) })
    }

    /// One that differs in every part of the date and time, and in its numbers.
    pub fn another() -> Result<Self> {
        let chance = Self::new()?;
        Ok(Self { time: chance.time + 400 * 86_400_000 + 3_661_001, ..chance })
    }

    pub fn fix(&self, conn: &Conn) -> Result<Fixed> {
        let fixed = self.start();
        fixed.numbers.supply(conn)?;
        Ok(fixed)
    }

    /// Runs `work` so that the connections which it opens on this thread see the same time, and between
    /// them draw the same numbers, whenever this is called.
    pub fn repeating<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(Option<Numbers>);
        impl Drop for Restore {
            fn drop(&mut self) {
                REPEATED.set(self.0.take());
            }
        }
        let fixed = self.start();
        let _restore = Restore(REPEATED.replace(Some(fixed.numbers.clone())));
        work()
    }

    fn start(&self) -> Fixed {
        let numbers = Numbers { secret: self.secret.clone(), drawn: Arc::default() };
        Fixed { numbers, time_before: FIXED_TIME.replace(Some(self.time)) }
    }
}

/// To call for each new connection.
pub(super) fn join_any_repetition(conn: &Conn) -> Result<()> {
    REPEATED.with_borrow(Option::clone).map_or(Ok(()), |numbers| numbers.supply(conn))
}

impl Numbers {
    fn supply(&self, conn: &Conn) -> Result<()> {
        let Self { secret, drawn: counts } = self.clone();
        let block = move || {
            let mut counts = lock(&counts);
            counts.1 += 1;
            let place = [counts.0, counts.1].map(u64::to_be_bytes).concat();
            <[u8; 32]>::from(Sha256::new_with_prefix(&secret).chain_update(place).finalize())
        };
        let (flags, for_blobs) = (FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_INNOCUOUS, block.clone());
        // Like SQLite's own, this never gives the one number that has no absolute value.
        conn.create_scalar_function("random", 0, flags, move |_| {
            Ok(i64::from_be_bytes(block().as_chunks().0[0]).max(-i64::MAX))
        })?;
        conn.create_scalar_function("randomblob", 1, flags, move |call| {
            let length = call.get::<f64>(0).unwrap_or(1.0).clamp(1.0, 1e9 + 1.0) as usize;
            Ok(std::iter::repeat_with(&for_blobs).flatten().take(length).collect::<Vec<u8>>())
        })?;
        Ok(())
    }
}

impl Fixed {
    /// Starts the numbers afresh, so that what a statement draws does not depend on how many rows
    /// the ones before it met.
    pub fn next_statement(&self) {
        let mut drawn = lock(&self.numbers.drawn);
        *drawn = (drawn.0 + 1, 0);
    }
}

impl Drop for Fixed {
    fn drop(&mut self) {
        FIXED_TIME.set(self.time_before);
    }
}
