//! Reading the scenario files. The library's tests and the binary's both include this.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

pub struct Scenario {
    /// Its path under `tests/scenarios`.
    pub name: String,
    pub base: String,
    edits: [String; 2],
    pub expected: Expected,
}

pub enum Expected {
    Rows {
        query: String,
        rows: Vec<String>,
    },
    /// Words in the stop's message or hint.
    Stop(String),
}

const HEADINGS: [&str; 6] = ["base", "local", "remote", "query", "expect", "expect a stop"];

impl Scenario {
    fn parse(name: String, text: &str) -> Self {
        let (mut sections, mut current) = (BTreeMap::<&str, String>::new(), None);
        for line in text.lines() {
            match line.strip_prefix("-- ").filter(|heading| HEADINGS.contains(heading)) {
                Some(heading) => {
                    assert!(sections.insert(heading, String::new()).is_none(), "{name} has `{line}` twice");
                    current = Some(heading);
                }
                None => {
                    current.into_iter().for_each(|heading| sections.entry(heading).or_default().extend([line, "\n"]))
                }
            }
        }
        let has_a_stop = sections.contains_key("expect a stop");
        let mut take =
            |heading: &str| sections.remove(heading).unwrap_or_else(|| panic!("{name} lacks `-- {heading}`"));
        let (base, edits) = (take("base"), [take("local"), take("remote")]);
        let expected = if has_a_stop {
            Expected::Stop(take("expect a stop").trim().to_owned())
        } else {
            let query = take("query").trim().to_owned();
            Expected::Rows { query, rows: take("expect").lines().map(str::to_owned).collect() }
        };
        assert!(sections.is_empty(), "{name} expects both rows and a stop");
        Self { name, base, edits, expected }
    }

    /// The local side's edit and the remote side's, then the two exchanged.
    pub fn orders(&self) -> [[&str; 2]; 2] {
        let [one, other] = &self.edits;
        [[one, other], [other, one]]
    }
}

/// Every `step`th scenario, or all that have the value of `DB_TEST_SCENARIOS` in their names.
pub fn scenarios(step: usize) -> Vec<Scenario> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scenarios");
    let entries = |dir: &Path| fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    let files = entries(&root).filter(|path| path.is_dir()).flat_map(|dir| entries(&dir));
    let mut names: Vec<String> = files.map(|file| file.strip_prefix(&root).unwrap().display().to_string()).collect();
    names.sort();
    match std::env::var("DB_TEST_SCENARIOS") {
        Ok(word) => names.retain(|name| name.contains(&word)),
        Err(_) => names = names.into_iter().step_by(step).collect(),
    }
    assert!(!names.is_empty(), "no scenario was found");
    names.into_iter().map(|name| Scenario::parse(name.clone(), &fs::read_to_string(root.join(name)).unwrap())).collect()
}
