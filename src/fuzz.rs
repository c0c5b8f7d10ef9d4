//! Entry points for the targets in `.fuzz/`. Each takes any bytes, and must not panic or hang.

use std::io::{Seek, Write};

use crate::chain::{Hash, PushId};
use crate::diff::{Comparison, pages};
use crate::manifest::Manifest;
use crate::merge::{Arrivals, Births, IdMap};
use crate::sqlite::btree::Pages;
use crate::sqlite::tokens::{self, Definition};
use crate::sqlite::{Header, Image, State, replay, script, scrub, soundness, wal};
use crate::store::layer::{self, Beneath};
use crate::store::snapshot::{self, Unpack};
use crate::store::{Contents, changeset};
use crate::util::progress::{Progress, unmetered};

fn file_of(bytes: &[u8]) -> std::fs::File {
    let mut file = tempfile::tempfile().expect("a temporary file");
    file.write_all(bytes).and_then(|()| file.rewind()).expect("room for it");
    file
}

fn bytes_of(image: &Image) -> Vec<u8> {
    let mut bytes = vec![0; image.len() as usize];
    image.read(&mut bytes, 0).expect("a readable image");
    bytes
}

/// A small database with every kind of page.
static SAMPLE: std::sync::LazyLock<Image> = std::sync::LazyLock::new(|| {
    let state = State::empty(&std::env::temp_dir(), &Header::default())
        .and_then(|state| state.repacked(512, false))
        .expect("a database");
    let sql = "CREATE TABLE a (id INTEGER PRIMARY KEY AUTOINCREMENT, v UNIQUE);
        CREATE TABLE b (k, v, PRIMARY KEY (k)) WITHOUT ROWID; CREATE TABLE c (v);
        WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < 40)
        INSERT INTO a (v) SELECT printf('%.*c', n * n % 700, 'x') || n FROM s;
        INSERT INTO b SELECT v, id FROM a; INSERT INTO c SELECT id FROM a; DELETE FROM a WHERE id % 7 = 0";
    state.conn.execute_batch(sql).expect("valid SQL");
    state.image
});

/// `original`, with bytes overwritten as `edits` says: three of place, then one of value.
fn edited(mut original: Vec<u8>, edits: &[u8]) -> Vec<u8> {
    for [high, middle, low, value] in edits.as_chunks::<4>().0 {
        let at = u32::from_be_bytes([0, *high, *middle, *low]) as usize % original.len();
        original[at] = *value;
    }
    original
}

/// The page parser and the differ, on a damaged copy of a real database.
pub fn pages(edits: &[u8]) {
    let damaged = Image::of_file(file_of(&edited(bytes_of(&SAMPLE), edits)), &std::env::temp_dir()).expect("a file");
    if let Ok(file) = Pages::new(&damaged) {
        let _ = file.spare(|_| {});
        for number in 1..=file.count {
            let _ = (file.rowids(number), file.overflow(number, |_| {}));
        }
    }
    let _ = scrub::whole(&damaged);
    if let (Ok(old), Ok(new)) = (State::open(SAMPLE.clone()), State::open(damaged)) {
        let _ = Comparison::new(&old, &new).and_then(|comparison| comparison.changeset(1 << 20));
    }
}

/// The changeset reader, and both ways of replaying, and the unpacking of a compressed one.
pub fn changeset(bytes: &[u8]) {
    let _ = changeset::unpack(Contents::clear(file_of(bytes)), &std::env::temp_dir(), 1 << 20);
    let state = State::open(SAMPLE.fork()).expect("a fork");
    let _ = replay::strictly(&state.conn, bytes, state.image.scratch());
    let _ = replay::leniently(&state.conn, || Ok(bytes));
}

/// The snapshot reader, on a damaged copy of a real snapshot.
pub fn snapshot(edits: &[u8]) {
    let mut blob = Vec::new();
    snapshot::compress(&SAMPLE, &mut blob, &unmetered()).expect("a snapshot");
    let how = Unpack { limit: 1 << 20, durable: false, progress: &Progress::default() };
    let _ = snapshot::decompress(&Contents::clear(file_of(&edited(blob, edits))), &file_of(&[]), &how);
}

/// The layer reader and the check after it, on a damaged copy of a real layer, and on a sound layer of damaged pages.
pub fn layer(edits: &[u8]) {
    static EDITED: std::sync::LazyLock<Vec<u8>> = std::sync::LazyLock::new(|| {
        let state = State::open(SAMPLE.fork()).expect("a fork");
        state
            .conn
            .execute_batch("CREATE TABLE d AS SELECT * FROM a; DELETE FROM b WHERE v % 3 = 0")
            .expect("valid SQL");
        bytes_of(&state.image)
    });
    let hash = Hash::of(b"");
    let layer_of = |bytes: &[u8]| {
        let (new, mut blob) = (Image::of_file(file_of(bytes), &std::env::temp_dir()).expect("a file"), Vec::new());
        if let Some(differing) = pages::differing(&SAMPLE, &new).expect("two images") {
            let beneath = Beneath { hash, image: &SAMPLE };
            layer::write(&beneath, &new, &differing, u64::MAX, &mut blob, &Progress::default()).expect("a layer");
        }
        blob
    };
    let damaged_pages = edited(EDITED.clone(), edits);
    for (blob, wanted) in [(edited(layer_of(&EDITED), edits), None), (layer_of(&damaged_pages), Some(damaged_pages))] {
        let image = SAMPLE.fork();
        if layer::apply(&blob[..], &Beneath { hash, image: &image }, 1 << 20).is_ok() {
            assert!(wanted.is_none_or(|wanted| wanted == bytes_of(&image)));
            let _ = soundness::check_fork(&image);
        }
    }
}

/// The reader of a write-ahead log and its index.
pub fn wal(bytes: &[u8]) {
    if let Some((index, log)) = bytes.split_first_chunk() {
        let _ = wal::Index(*index).locate_pages(&file_of(log), 512);
    }
}

/// What reads text: manifests, births, renumberings, SQL scripts and definitions.
pub fn text(bytes: &[u8]) {
    if let Ok(manifest) = Manifest::from_bytes(bytes, "manifest") {
        let again = Manifest::parse(&manifest.to_text(), "manifest").expect("what we write can be read");
        assert!(again.chain() == manifest.chain());
    }
    if let Ok(mut statements) = script::Statements::new(bytes) {
        while let Ok(Some(statement)) = statements.next() {
            statement.opening();
        }
    }
    let text = String::from_utf8_lossy(bytes);
    let _ = (Definition::parse(&text).sql("t"), tokens::module_option(&text, "content"), tokens::canonical(&text));
    if let Some(arrivals) = Arrivals::parse(&text, PushId::EARLIER) {
        Births::default().add("t", &arrivals);
    }
    if let Some((Ok(first), Ok(second))) = text.split_once('|').map(|(a, b)| (a.parse::<IdMap>(), b.parse::<IdMap>())) {
        assert_eq!(first.to_string().parse(), Ok(first.clone()));
        first.then(&second).inverse();
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_target_survives_seeded_noise() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..40 {
            let noise: Vec<u8> = std::iter::repeat_with(|| random.u8(..)).take(160).collect();
            for target in [super::pages, super::changeset, super::snapshot, super::layer, super::wal, super::text] {
                assert!(std::panic::catch_unwind(|| target(&noise)).is_ok(), "{noise:?}");
            }
        }
    }
}
