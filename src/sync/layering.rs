//! Whether a snapshot is stored whole or as a layer, and what the layer rests on.

use std::io::{self, Write};

use crate::chain::{Blob, BlobKind, Chain};
use crate::diff::damage::{self, Damage, Verdict};
use crate::diff::pages;
use crate::error::{Error, Result};
use crate::sqlite::{Image, PageSet, scrub};
use crate::states::{States, is_lost};
use crate::store::layer::{self, Beneath};
use crate::workspace::Workspace;

/// A restore reads at most this many layers.
const MOST_LAYERS: usize = 16;

/// Writes `new` to the cache as a layer after the state `previous`, and returns it with what it rests
/// on. `None` if there can be none of at most `most` bytes. `refuse` makes the error for one that would carry damage.
pub(super) fn write(
    workspace: &Workspace,
    states: &States,
    previous: &Chain,
    new: &Image,
    most: u64,
    refuse: impl Fn(Damage) -> Error,
) -> Result<Option<Chain>> {
    let on = stack_to_rest_on(previous.stack());
    let Some(layer) = Layer::new(states, &on, new)? else { return Ok(None) };
    let blob = workspace.try_add_blob(BlobKind::Snapshot, |mut out| {
        let fits = layer.encode(workspace, most, &mut out)?;
        if fits && let Verdict::Damaged(damage) = damage::in_change(&layer.old, &layer.new)? {
            return Err(refuse(damage));
        }
        Ok(fits)
    })?;
    Ok(blob.map(|blob| Chain::of_snapshot(&blob, &on)))
}

/// How large the layer that [`write`] makes would be, where finding out is quick.
pub(super) fn size(workspace: &Workspace, states: &States, previous: &Chain, new: &Image) -> Result<Option<u64>> {
    struct Counter(u64);
    impl Write for Counter {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0 += bytes.len() as u64;
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    if states.cached_whole(previous)?.is_none() {
        return Ok(None);
    }
    let (mut counter, on) = (Counter(0), previous.stack());
    let Some(layer) = Layer::new(states, &on, new)? else { return Ok(None) };
    Ok(layer.encode(workspace, u64::MAX, &mut counter)?.then_some(counter.0))
}

/// A stack with room for one more layer. A full one gives up its top layers, whose pages the new layer
/// then repeats: from the lowest that is no larger than those above it, so that no page is sent often.
fn stack_to_rest_on(mut stack: Vec<Blob>) -> Vec<Blob> {
    if stack.len() > MOST_LAYERS {
        let is_outweighed = |at: &usize| stack[*at].size <= total(&stack[at + 1..]);
        stack.truncate((1..MOST_LAYERS).find(is_outweighed).unwrap_or(MOST_LAYERS));
    }
    stack
}

fn total(blobs: &[Blob]) -> u64 {
    blobs.iter().fold(0, |sum, blob| blob.size.saturating_add(sum))
}

/// The pages in which a state differs from the stored bytes of a stack of snapshots.
struct Layer<'a> {
    /// Never empty.
    on: &'a [Blob],
    old: Image,
    /// The state, with those pages scrubbed.
    new: Image,
    differing: PageSet,
}

impl<'a> Layer<'a> {
    /// `None` if there can be no such layer.
    fn new(states: &States, on: &'a [Blob], new: &Image) -> Result<Option<Self>> {
        let Some((top, under)) = on.split_last() else { return Ok(None) };
        let old = match states.stored(&Chain::of_snapshot(top, under)) {
            Err(error) if is_lost(&error) => return Ok(None),
            old => old?,
        };
        let new = &scrub::statistics::without_stale(new)?;
        let Some(suspects) = pages::differing(&old, new)? else { return Ok(None) };
        // A page that differs only in its litter is left out.
        let new = scrub::among(new, &suspects, &old)?;
        Ok(pages::differing(&old, &new)?.map(|differing| Self { on, old, new, differing }))
    }

    /// Returns false if it would pass `most` bytes, or if a restore would then read more than one and a
    /// half times a whole snapshot.
    fn encode(&self, workspace: &Workspace, most: u64, out: &mut (impl Write + Send)) -> Result<bool> {
        let Self { on, old, new, differing } = self;
        // The new state is taken to compress as well as the whole snapshot did.
        let as_a_whole = on[0].size as f64 * new.len() as f64 / old.root().len() as f64;
        let budget = ((1.5 * as_a_whole) as u64).saturating_sub(total(on)).min(most);
        let beneath = Beneath { hash: on[on.len() - 1].hash, image: old };
        Ok(budget > 0 && layer::write(&beneath, new, differing, budget, out, &workspace.context.progress)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::Hash;

    fn kept(sizes: &[u64]) -> usize {
        let blob = |size: &u64| Blob { kind: BlobKind::Snapshot, hash: Hash::of(b""), size: *size };
        stack_to_rest_on(sizes.iter().map(blob).collect()).len()
    }

    #[test]
    fn a_full_stack_keeps_the_layers_that_outweigh_those_above_them() {
        assert_eq!(kept(&[1; 16]), 16);
        assert_eq!(kept(&[1; 17]), 1);
        assert_eq!(kept(&[&[1000, 100][..], &[1; 15]].concat()), 2);
        assert_eq!(kept(&(0..17).rev().map(|power| 3u64.pow(power)).collect::<Vec<_>>()), 16);
    }
}
