//! Building a state from its blobs alone.

use std::fs::File;
use std::io::BufReader;

use crate::chain::{Blob, Chain};
use crate::error::{Cause, Error, Result};
use crate::sqlite::{Image, PageSet, State, replay, soundness};
use crate::store::layer::{self, Beneath};
use crate::store::snapshot::{self, Unpack};
use crate::store::{Contents, changeset};
use crate::util::durable;
use crate::workspace::Workspace;

/// Says which blob was at fault, if the error is about what it holds.
pub(super) fn blame(blob: &Blob) -> impl Fn(Error) -> Error {
    move |error| match error.is_about_content() || error.is_invalid_data() {
        true => Cause::BlobInvalid { blob: blob.to_string(), reason: error.reason() }.into(),
        false => error,
    }
}

fn open(workspace: &Workspace, blob: &Blob) -> Result<Contents> {
    workspace.contents(blob).map_err(blame(blob))
}

/// A snapshot's hash says that it is the one that was pushed, and not that it is a sound database.
pub(super) fn checked(snapshot: Image, of_a_tree: &PageSet) -> Result<State> {
    let state = State::open(snapshot)?;
    soundness::check_trees(&state.image, &state.schema()?, of_a_tree).map(|()| state)
}

/// Builds the state of `chain` in the empty file `file`. `durable` says that the file will be flushed.
pub(crate) fn into_file(workspace: &Workspace, chain: &Chain, file: &File, durable: bool) -> Result<State> {
    workspace.store.fetch(&chain.needs())?;
    let mut of_a_tree = unpack(workspace, &chain.whole(), file, durable)?;
    let image = Image::over_file(file.try_clone()?, &workspace.scratch())?;
    of_a_tree.remove_all(&apply_layers(workspace, chain, &image)?);
    let state = checked(image, &of_a_tree).map_err(blame(&chain.blobs()[0]))?;
    replay_after(workspace, &state, chain, 1)?;
    Ok(state)
}

/// Builds the state of `chain` in an unnamed file.
pub(crate) fn afresh(workspace: &Workspace, chain: &Chain) -> Result<State> {
    into_file(workspace, chain, &durable::stage(&workspace.scratch())?.into_file(), false)
}

/// As [`afresh`], and has SQLite check every page.
pub(crate) fn sound(workspace: &Workspace, chain: &Chain) -> Result<State> {
    let state = afresh(workspace, chain)?;
    soundness::check_all(&state).map_err(blame(&chain.blobs()[0]))?;
    Ok(state)
}

/// Writes a whole snapshot to the empty file `to`, and returns pages that start like those of a b-tree.
pub(super) fn unpack(workspace: &Workspace, blob: &Blob, to: &File, durable: bool) -> Result<PageSet> {
    let how = Unpack { limit: workspace.settings.max_database_size, durable, progress: &workspace.context.progress };
    snapshot::decompress(&open(workspace, blob)?, to, &how).map_err(blame(blob))
}

/// Turns the bytes of the whole snapshot that `chain` starts from into those of its own snapshot.
/// Returns the pages that it wrote.
pub(super) fn apply_layers(workspace: &Workspace, chain: &Chain, image: &Image) -> Result<PageSet> {
    let (stack, mut written) = (chain.stack(), PageSet::default());
    let meter = workspace.store.meter("Applying layers", &stack[1..]);
    for [under, blob] in stack.array_windows() {
        let beneath = Beneath { hash: under.hash, image };
        let pages = layer::apply(open(workspace, blob)?.reader()?, &beneath, workspace.settings.max_database_size);
        written.add_all(&pages.map_err(blame(blob))?);
        meter(blob.size);
    }
    Ok(written)
}

pub(crate) fn open_changeset(workspace: &Workspace, blob: &Blob) -> Result<BufReader<File>> {
    let plain = changeset::unpack(open(workspace, blob)?, &workspace.scratch(), workspace.settings.max_database_size);
    Ok(BufReader::with_capacity(1 << 16, plain.map_err(blame(blob))?))
}

/// Applies the changesets of `chain` that come after its first `done` blobs.
pub(crate) fn replay_after(workspace: &Workspace, state: &State, chain: &Chain, done: usize) -> Result<()> {
    let (store, blobs) = (&workspace.store, chain.blobs());
    let meter = store.meter("Replaying", &blobs[done..]);
    for (blob, link) in blobs[done..].iter().zip(&chain.changesets[done - 1..]) {
        let read = || open_changeset(workspace, blob);
        match replay::strictly(&state.conn, read()?, state.image.scratch()) {
            Err(error) if link.foreign && error.is_about_content() => replay::leniently(&state.conn, read),
            outcome => outcome,
        }
        .map_err(blame(blob))?;
        meter(blob.size);
    }
    Ok(())
}
