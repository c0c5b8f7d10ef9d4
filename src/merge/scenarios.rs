//! The merges in `tests/scenarios`, run in process.

#[path = "../../tests/scenarios/application.rs"]
mod application;
#[path = "../../tests/scenarios/files.rs"]
mod files;

use std::fs::{self, File};
use std::path::Path;

use self::files::{Expected, Scenario};
use super::{Arrivals, Births, Conflicts, Lineage, Origins, Policy, Prefer, Renumbering, Sides};
use crate::chain::{Hash, PushId};
use crate::diff::Comparison;
use crate::sqlite::{Image, State};
use crate::util::parallel;
use crate::util::progress::unmetered;

/// Who asks for the merge.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Caller {
    /// The local side is unpushed, and the remote side wins a conflict.
    Pull,
    /// Both sides are pushes, and a conflict stops the merge.
    Git,
}

/// The state that the application leaves when it runs `script` on the file `name`, which starts as a copy of `from`.
fn state(dir: &Path, name: &str, from: Option<&str>, script: &str) -> State {
    let path = dir.join(name);
    if let Some(from) = from {
        fs::copy(dir.join(from), &path).unwrap();
    }

    application::connect(&path).execute_batch(script).unwrap();
    State::open(Image::of_file(File::open(path).unwrap(), dir).unwrap()).unwrap()
}

/// The births of `side`, once it has been pushed after `base`.
fn pushed(name: &str, base: &State, births_of_base: &Births, side: &State) -> Births {
    let (push, mut births) = (PushId::of(Hash::of(name.as_bytes()), ""), births_of_base.clone());
    let new_ids = Comparison::new(base, side).unwrap().new_ids(None).unwrap();
    births.known.insert(push);
    births.rename(&new_ids.renamed);
    for (table, arrivals) in Origins::of_a_push().arrivals(&new_ids, &Renumbering::new()) {
        births.add(&table, &Arrivals::parse(&arrivals.spell(), push).unwrap());
    }
    births
}

/// Fails with what went otherwise than expected.
fn run(scenario: &Scenario, [local, remote]: [&str; 2], caller: Caller) -> Result<(), String> {
    let dir = tempfile::tempdir().unwrap();
    let dir = dir.path();
    let base = state(dir, "base", None, &scenario.base);
    let (local, remote) = (state(dir, "local", Some("base"), local), state(dir, "remote", Some("base"), remote));
    let births = Births::since(PushId::of(Hash::of(b"base"), ""));
    let lineage = Lineage {
        local: if caller == Caller::Git { pushed("local", &base, &births, &local) } else { births.clone() },
        remote: pushed("remote", &base, &births, &remote),
        base: births,
        local_is_unpushed: caller == Caller::Pull,
        migrated: None,
    };
    let policy = Policy { prefer: (caller == Caller::Git).then_some(Prefer::Abort), ..Policy::default() };
    let sides = Sides { base: &base, local: &local, remote: &remote };
    match (super::merge(&sides, &lineage, &policy, &mut Conflicts::new(dir)), &scenario.expected) {
        (Ok(outcome), Expected::Rows { query, rows }) => {
            outcome.state.image.save_as(&dir.join("result"), &unmetered()).unwrap();
            let result = application::connect(&dir.join("result"));
            let (got, verdict) =
                (application::rows(&result, query), application::rows(&result, "PRAGMA integrity_check"));
            if got == *rows && verdict == ["ok"] { Ok(()) } else { Err(format!("gave {got:?}, and is {verdict:?}")) }
        }
        (Ok(_), Expected::Stop(_)) => Err("did not stop".to_owned()),
        (Err(error), expected) => {
            let said = format!("{error}. {}", error.hint());
            match expected {
                Expected::Stop(words) if error.exit_code() == 3 && said.contains(words) => Ok(()),
                _ => Err(format!("ended with: {said}")),
            }
        }
    }
}

#[test]
fn each_goes_as_expected_in_both_orders() {
    let try_one = |scenario: &Scenario| {
        let mut failures = Vec::new();
        for (edits, order) in scenario.orders().into_iter().zip(["as written", "with the sides exchanged"]) {
            for caller in [Caller::Pull, Caller::Git] {
                if let Err(what) = run(scenario, edits, caller) {
                    failures.push(format!("{}, {order}, for {caller:?}: {what}", scenario.name));
                }
            }
        }
        Ok(failures)
    };
    let failures = parallel::try_map(&files::scenarios(1), parallel::cores(), try_one).unwrap().concat();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
