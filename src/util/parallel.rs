//! Scoped worker threads.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::{panic, thread};

use super::memory;
use crate::error::{Error, Result};

/// Threads for work that is bound by the processor. Each holds buffers, hence the ceiling.
pub(crate) fn cores() -> usize {
    static CORES: std::sync::LazyLock<usize> =
        std::sync::LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from).min(12));
    *CORES
}

/// Runs `work` on the caller's thread and on idle cores, `most` threads at most. The cores are
/// shared by the whole process, so memory stays bounded when many databases are worked on at once.
pub(crate) fn on_cores<R: Send>(most: u64, work: impl Fn() -> R + Sync) -> Vec<R> {
    static BORROWED: AtomicUsize = AtomicUsize::new(0);
    let spare = |borrowed: usize| (cores() - 1 - borrowed).min(most.saturating_sub(1) as usize);
    let (Ok(before) | Err(before)) =
        BORROWED.fetch_update(Relaxed, Relaxed, |borrowed| Some(borrowed + spare(borrowed)));
    let results = run(1 + spare(before), work);
    BORROWED.fetch_sub(spare(before), Relaxed);
    results
}

fn run<R: Send>(threads: usize, work: impl Fn() -> R + Sync) -> Vec<R> {
    thread::scope(|scope| {
        // The work gets done with however many threads there is room for.
        let others: Vec<_> =
            (1..threads).filter_map(|_| thread::Builder::new().spawn_scoped(scope, &work).ok()).collect();
        let mut results = vec![work()];
        results.extend(others.into_iter().map(|other| other.join().unwrap_or_else(|p| panic::resume_unwind(p))));
        results
    })
}

/// Maps `items` in order on up to `threads` threads, and starts no more after an error.
pub(crate) fn try_map<T: Sync, R: Send>(
    items: &[T],
    threads: usize,
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let (next, failed) = (AtomicUsize::new(0), AtomicBool::new(false));
    let batches = run(threads.min(items.len()), || {
        let mut done = Vec::new();
        while !failed.load(Relaxed) {
            let index = next.fetch_add(1, Relaxed);
            let Some(item) = items.get(index) else { break };
            let result = work(item);
            failed.fetch_or(result.is_err(), Relaxed);
            done.push((index, result));
        }
        done
    });
    let mut results: Vec<_> = batches.into_iter().flatten().collect();
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Locks a mutex. A panic elsewhere ends the command anyway, so poisoning is ignored.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Waits until `ready` holds for a mutex's value.
pub(crate) fn wait_for<'m, T>(mutex: &'m Mutex<T>, changed: &Condvar, ready: impl Fn(&T) -> bool) -> MutexGuard<'m, T> {
    changed.wait_while(lock(mutex), |value| !ready(value)).unwrap_or_else(PoisonError::into_inner)
}

/// Limits how many threads do something at once.
#[derive(Default)]
pub(crate) struct Gate {
    inside: Mutex<usize>,
    left: Condvar,
}

impl Gate {
    pub fn pass<R>(&self, limit: usize, work: impl FnOnce() -> R) -> R {
        *wait_for(&self.inside, &self.left, |inside| *inside < limit) += 1;
        let result = work();
        *lock(&self.inside) -= 1;
        self.left.notify_all();
        result
    }
}

/// Runs `here` on the caller's thread and `beside` on another.
pub(crate) fn both<A, B: Send>(here: impl FnOnce() -> A, beside: impl FnOnce() -> B + Send) -> (A, B) {
    thread::scope(|scope| {
        let other = thread::Builder::new().spawn_scoped(scope, beside).unwrap_or_else(|_| memory::give_up());
        let first = here();
        (first, other.join().unwrap_or_else(|payload| panic::resume_unwind(payload)))
    })
}

/// Makes `count` runs of bytes on idle cores, and hands each to `take` in order. Every thread has a
/// maker of its own from `new_maker`, which is given a run's number and an empty buffer.
pub(crate) fn in_order<M: FnMut(u64, &mut Vec<u8>) -> Result<()>>(
    count: u64,
    new_maker: impl Fn() -> Result<M> + Sync,
    take: impl FnMut(u64, &[u8]) -> Result<()> + Send,
) -> Result<()> {
    struct Queue<T> {
        take: T,
        taken: u64,
        has_failed: bool,
    }
    let (next, queue, turn) =
        (AtomicU64::new(0), Mutex::new(Queue { take, taken: 0, has_failed: false }), Condvar::new());
    let work = || -> Result<()> {
        let (mut make, mut bytes) = (new_maker()?, Vec::new());
        loop {
            let number = next.fetch_add(1, Relaxed);
            if number >= count {
                return Ok(());
            }
            bytes.clear();
            make(number, &mut bytes)?;
            let mut queue = wait_for(&queue, &turn, |queue| queue.has_failed || queue.taken == number);
            if queue.has_failed {
                return Ok(());
            }
            (queue.take)(number, &bytes)?;
            queue.taken += 1;
            turn.notify_all();
        }
    };
    let stop_others = |_: &Error| {
        lock(&queue).has_failed = true;
        turn.notify_all();
    };
    on_cores(count, || work().inspect_err(stop_others)).into_iter().collect()
}
