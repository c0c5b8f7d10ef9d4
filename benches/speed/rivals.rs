//! The same changes through `db`, DoltLite and DVC, with what each adds to its remote.

use std::fs;
use std::path::PathBuf;

use rusqlite::Connection;

use crate::lab::{Lab, Place, size_of_tree};
use crate::suites::{pushed, sql};

const TOOLS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/bench-tools");
const DOLTLITE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/speed/with_doltlite.py");
const ROUNDS: usize = 5;

/// One change on its way from an author to a colleague.
struct Trip {
    push: f64,
    pull: f64,
    bytes: u64,
}

struct Pair {
    author: Place,
    reader: Place,
    remote: PathBuf,
}

/// Runs Python with the installed tools, and returns what it printed.
fn python(place: &Place, args: &[&str]) -> String {
    place.run("env", &[&[&format!("PYTHONPATH={TOOLS}"), "python3"], args].concat())
}

fn time_dvc(place: &Place, script: &str) -> f64 {
    place
        .time("sh", &["-c", &format!("export PYTHONPATH={TOOLS}; {}", script.replace("dvc", "python3 -m dvc"))])
        .seconds
}

fn doltlite(place: &Place, step: &str, arguments: &[&str]) -> f64 {
    place.run("sync", &[]);
    python(place, &[&[DOLTLITE, step, "app.db"], arguments].concat()).trim().parse().unwrap()
}

impl Pair {
    fn trip(&self, push: impl Fn(&Place) -> f64, pull: impl Fn(&Place) -> f64) -> Trip {
        let before = size_of_tree(&self.remote);
        let push = push(&self.author);
        self.author.git(&["add", "-A"]);
        self.author.git(&["commit", "-q", "--allow-empty", "-m", "work"]);
        self.reader.git(&["pull", "-q"]);
        Trip { push, pull: pull(&self.reader), bytes: size_of_tree(&self.remote) - before }
    }

    fn around(lab: &Lab, author: Place, name: &str, remote: &str) -> Self {
        author.git(&["add", "-A"]);
        author.git(&["commit", "-q", "--allow-empty", "-m", "start"]);
        Self { reader: lab.clone_of(&author, name), author, remote: lab.path(remote) }
    }
}

/// A fifth of the size that is asked for, since DVC keeps a copy of every version in three places.
pub fn rivals(megabytes: u64) {
    let lab = Lab::new();
    let (mut workload, author, _) = pushed(&lab, megabytes / 5);
    author.db(&["upgrade"]);
    let ours = Pair::around(&lab, author, "reader", "store");
    ours.reader.db(&["pull"]);

    let author = lab.repository("doltlite");
    fs::write(author.0.join(".gitignore"), "*app.db*").unwrap();
    doltlite(&author, "start", &[ours.author.database().to_str().unwrap(), "../doltlite-store"]);
    let dolt = Pair::around(&lab, author, "doltlite-reader", "doltlite-store");
    doltlite(&dolt.reader, "clone", &["../doltlite-store"]);

    let author = lab.repository("whole-files");
    fs::copy(ours.author.database(), author.0.join("app.db")).unwrap();
    time_dvc(
        &author,
        "dvc init -q && dvc config core.check_update false && dvc remote add -q -d store ../files && dvc add -q app.db && dvc push -q",
    );
    let dvc = Pair::around(&lab, author, "whole-files-reader", "files");

    println!("| Change | Tool | Push, seconds | Pull, seconds | Bytes sent |\n| --- | --- | ---: | ---: | ---: |");
    for change in ["A day's edit", "An added column"] {
        let mut trips: [Vec<Trip>; 3] = Default::default();
        for round in 0..ROUNDS {
            let mut script = format!("ALTER TABLE runs ADD COLUMN note{round}");
            if change == "An added column" {
                sql(&ours.author, &script);
            } else {
                drop(workload.edit(&ours.author.database()));
                script = ours.author.db(&["diff", "--sql"]);
            }
            fs::write(lab.path("edit.sql"), &script).unwrap();
            doltlite(&dolt.author, "edit", &["../edit.sql"]);
            Connection::open(dvc.author.0.join("app.db")).unwrap().execute_batch(&script).unwrap();
            trips[0]
                .push(ours.trip(|place| place.time_db(&["push"]).seconds, |place| place.time_db(&["pull"]).seconds));
            trips[1].push(dolt.trip(|place| doltlite(place, "push", &[]), |place| doltlite(place, "pull", &[])));
            trips[2].push(dvc.trip(
                |place| time_dvc(place, "dvc add -q app.db && dvc push -q"),
                |place| time_dvc(place, "dvc pull -q"),
            ));
        }
        for (tool, trips) in ["db", "DoltLite", "DVC"].iter().zip(&trips) {
            let median = |of: fn(&Trip) -> f64| {
                let mut values: Vec<f64> = trips.iter().map(of).collect();
                values.sort_by(f64::total_cmp);
                values[ROUNDS / 2]
            };
            let (push, pull, bytes) =
                (median(|trip| trip.push), median(|trip| trip.pull), median(|trip| trip.bytes as f64));
            println!("| {change} | {tool} | {push:.3} | {pull:.3} | {bytes} |");
        }
    }
}
