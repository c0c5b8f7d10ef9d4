//! What is private stays so: permissions, deleted rows, local tables and keys.

mod deleted;
mod keys;
mod local_tables;
mod permissions;
mod unlisted;
mod uploads;

use std::fs;

use crate::support::Team;

const SECRET: &str = "quince-41d7";

fn contains(bytes: &[u8], text: &str) -> bool {
    bytes.windows(text.len()).any(|window| window == text.as_bytes())
}

/// Whether any blob holds `text`, as it is stored or unpacked.
fn is_in_the_remote(team: &Team, text: &str) -> bool {
    team.blobs().iter().any(|blob| {
        let bytes = fs::read(blob).unwrap();
        contains(&zstd::decode_all(&bytes[..]).unwrap_or(bytes), text)
    })
}
