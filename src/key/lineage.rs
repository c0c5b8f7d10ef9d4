//! Which key replaced which, and so which of the keys at hand uploads go to.
//!
//! The order of a secret's lines says nothing, since people add a line wherever they like, and a variable
//! may hold several projects' keys. So a key records its predecessor in its own last bytes. That record
//! goes wherever the key does, and no commit can forge or remove it. The keys that the release of format 2
//! made have none.

use std::collections::BTreeSet;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::{Key, KeyId, Secret};

/// The secret bytes of a key: random ones, then a mark that it has a record, then the record.
pub(super) type Seed = [u8; 32];
const RANDOM: usize = 24;
const MARK: usize = 3;

/// The seed with these random bytes that records `predecessor`, or that it is a first key.
pub(super) fn recorded(random: &Seed, predecessor: Option<&Seed>) -> Seed {
    let digest = |label: &str, more: &[u8]| {
        Sha256::new().chain_update(label).chain_update(&random[..RANDOM]).chain_update(more).finalize()
    };
    let mut seed = *random;
    let (mark, record) = seed[RANDOM..].split_at_mut(MARK);
    mark.copy_from_slice(&digest("db key mark", b"")[..MARK]);
    let predecessor = predecessor.map_or(&b""[..], |seed| seed);
    record.copy_from_slice(&digest("db key predecessor", predecessor)[..record.len()]);
    seed
}

impl Key {
    fn has_a_record(&self) -> bool {
        recorded(&self.seed, None)[RANDOM..][..MARK] == self.seed[RANDOM..][..MARK]
    }

    fn replaces(&self, earlier: &Self) -> bool {
        recorded(&self.seed, Some(&earlier.seed)) == self.seed
    }
}

/// Why no key can be chosen.
#[derive(Debug, PartialEq)]
pub(crate) enum Unclear {
    /// None of the secrets has this key.
    Lacking(KeyId),
    /// There are two keys, and neither has replaced the other.
    Unrelated,
    /// A secret has `other` ahead of `chosen`. It has no record, and may have replaced that one.
    MayBeReplaced { chosen: KeyId, other: KeyId },
}

/// The one key that is, or has replaced, each of `required`; then every key that it has replaced.
/// `named` is the key in `db.toml`, and `retired` are those that the user has moved on from.
pub(crate) fn choose(
    secrets: &[Secret],
    required: &BTreeSet<KeyId>,
    named: Option<&KeyId>,
    retired: &BTreeSet<KeyId>,
) -> Result<Secret, Unclear> {
    let mut keys: Vec<&Arc<Key>> = secrets.iter().flat_map(Secret::keys).collect();
    keys.sort_by_key(|key| &key.id);
    keys.dedup_by_key(|key| &key.id);
    if let Some(id) = required.iter().find(|id| keys.iter().all(|key| key.id != **id)) {
        return Err(Unclear::Lacking(id.clone()));
    }
    let mut fitting: Vec<Secret> = keys.iter().map(|key| with_predecessors(key, &keys, secrets, named)).collect();
    fitting.retain(|line| required.iter().all(|id| line.has(id)));
    let is_replaced = |line: &&Secret| {
        fitting.iter().any(|other| other.newest().id != line.newest().id && other.has(&line.newest().id))
    };
    let [chosen] = fitting.iter().filter(|line| !is_replaced(line)).collect::<Vec<_>>()[..] else {
        return Err(Unclear::Unrelated);
    };
    let id = &chosen.newest().id;
    for secret in secrets.iter().filter(|secret| secret.has(id)) {
        let mut ahead = secret.keys().iter().take_while(|key| key.id != *id);
        if let Some(other) = ahead.find(|key| !key.has_a_record() && !chosen.has(&key.id) && !retired.contains(&key.id))
        {
            return Err(Unclear::MayBeReplaced { chosen: id.clone(), other: other.id.clone() });
        }
    }
    Ok(chosen.clone())
}

/// `key`, and those among `keys` that it has replaced by the records, newest first.
fn with_recorded_predecessors(key: &Arc<Key>, keys: &[&Arc<Key>]) -> Secret {
    let (mut line, mut oldest) = (Secret(vec![key.clone()]), key);
    while let Some(earlier) = keys.iter().find(|other| !line.has(&other.id) && oldest.replaces(other)) {
        line.0.push((*earlier).clone());
        oldest = earlier;
    }
    line
}

/// `key`, and all those among `keys` that it has replaced, newest first.
fn with_predecessors(key: &Arc<Key>, keys: &[&Arc<Key>], secrets: &[Secret], named: Option<&KeyId>) -> Secret {
    let mut line = with_recorded_predecessors(key, keys);
    let oldest = line.keys().last().unwrap_or(key).clone();
    // The release of format 2 listed a key ahead of those that it replaced. That counts where db.toml agrees.
    if !oldest.has_a_record() && named.is_some_and(|named| line.has(named)) {
        for secret in secrets {
            for earlier in secret.keys().iter().skip_while(|key| key.id != oldest.id) {
                if !line.has(&earlier.id) && !with_recorded_predecessors(earlier, keys).has(&oldest.id) {
                    line.0.push(earlier.clone());
                }
            }
        }
    }
    line
}

#[cfg(test)]
mod tests {
    use age::pq::Identity;

    use super::*;

    /// Keys by letter: `b` replaced `a`, and `c` replaced `b`; `f` also replaced `a`; `x` is another
    /// project's; `o`, `p` and `q` have no record; and `r` replaced `p`.
    fn keys() -> impl Fn(char) -> Arc<Key> {
        let (a, unrecorded) = (Secret::generate().unwrap(), || Secret(vec![Key::new(Identity::generate())]));
        let (b, p) = (a.rotated().unwrap(), unrecorded());
        let all = [
            b.rotated().unwrap(),
            a.rotated().unwrap(),
            p.rotated().unwrap(),
            Secret::generate().unwrap(),
            unrecorded(),
            unrecorded(),
            a,
            b,
            p,
        ];
        move |letter| all["cfrxoqabp".find(letter).unwrap()].newest().clone()
    }

    #[test]
    fn uploads_go_to_the_named_key_or_its_successor_whatever_the_order() {
        let key = keys();
        // The secret's lines, the named key, the keys that the clone has seen, and the outcome.
        for (lines, named, seen, outcome) in [
            ("ab", 'b', "", "ba"),
            ("ab", 'a', "", "ba"),
            ("bca", 'a', "b", "cba"),
            ("xa", 'a', "", "a"),
            ("ax", 'a', "", "a"),
            ("xa", 'x', "a", "unrelated"),
            ("a", 'b', "a", "lacking"),
            ("ca", 'c', "a", "unrelated"),
            ("fba", 'a', "", "unrelated"),
            ("fba", 'b', "a", "ba"),
            ("po", 'p', "o", "po"),
            ("op", 'p', "o", "unrelated"),
            ("po", 'o', "p", "unrelated"),
            ("po", 'o', "", "may be replaced"),
            ("qa", 'a', "", "may be replaced"),
            ("por", 'p', "o", "rpo"),
            ("pr", 'p', "", "rp"),
        ] {
            let secret = Secret(lines.chars().map(&key).collect());
            let required = seen.chars().chain([named]).map(|letter| key(letter).id.clone()).collect();
            let letter = |found: &Arc<Key>| lines.chars().find(|letter| key(*letter).id == found.id).unwrap();
            let got = match choose(&[secret], &required, Some(&key(named).id), &BTreeSet::new()) {
                Ok(line) => line.keys().iter().map(letter).collect(),
                Err(Unclear::Lacking(_)) => "lacking".to_owned(),
                Err(Unclear::Unrelated) => "unrelated".to_owned(),
                Err(Unclear::MayBeReplaced { .. }) => "may be replaced".to_owned(),
            };
            assert_eq!(got, outcome, "{lines}, naming {named}, having seen {seen:?}");
        }
    }
}
