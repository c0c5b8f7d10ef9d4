//! What the README and the docs promise: the command reference, and the demo.

use std::fs;
use std::path::Path;

use crate::support::{DB, Team};

#[test]
fn the_command_reference_is_current() {
    let team = Team::new();
    let help = |args: &[&str]| team.at(&team.root).db(&[args, &["--help"]].concat()).stdout;
    let overview = help(&[]);
    let mut page = format!("# Commands\n\nMade from `db --help` by `make reference`.\n\n```text\n{overview}```\n");
    let listed = overview.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    for command in listed
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next())
        .filter(|name| *name != "help")
    {
        let text = help(&[command]);
        let (own, rest) = text.split_once("Global options:").unwrap();
        let examples = &rest[rest.find("Examples:").unwrap()..];
        page += &format!("\n## {command}\n\n```text\n{own}{examples}```\n");
    }
    let page: String = page.lines().flat_map(|line| [line.trim_end(), "\n"]).collect();
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/commands.md");
    if std::env::var_os("DB_WRITE_REFERENCE").is_some() {
        fs::write(&path, &page).unwrap();
    }
    assert!(fs::read_to_string(path).unwrap() == page, "docs/commands.md is stale: run `make reference`");
}

#[test]
fn the_demo_ends_with_both_clones_rows() {
    let team = Team::new();
    let demo = team.at(&team.root).run(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/demo.sh"), &[DB]).exits(0);
    demo.says("13  review    retried").says("14  publish   archived").says("matches the manifest exactly");
}

#[test]
fn there_is_a_man_page_for_each_command_that_people_run() {
    let team = Team::new();
    let me = team.at(&team.root);
    me.db(&["man", "man1"]);
    assert!(me.read("man1/git-db.1").contains("db\\-push(1)"));
    assert!(me.read("man1/db-push.1").contains("db push \\-\\-commit"));
    assert!(me.root.join("man1/db-key-new.1").exists() && !me.root.join("man1/db-git-merge.1").exists());
}
