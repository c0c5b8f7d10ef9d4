//! Servers, a proxy that misbehaves on request, and an empty remote of each kind.

pub mod place;
pub mod proxy;
pub mod refs;
pub mod servers;
pub mod wire;

use crate::support::{Clone, Ran, Team};

/// A loopback port that is reserved, so that nothing listens on it.
pub const NOWHERE: &str = "127.0.0.1:1";

/// Incompressible, and just over the size of one part or range.
pub const LARGE: &str = "CREATE TABLE t (id INTEGER PRIMARY KEY, v); INSERT INTO t VALUES (1, randomblob(9000000));";

/// Part of every made-up secret.
pub const SECRET: &str = "hunter2";

/// A team whose `db` cannot leave this machine, even if that is a cloud's: each metadata service is
/// off or on loopback, and any other host is sent to a proxy that is not there.
pub fn offline_team() -> Team {
    let mut team = Team::new();
    let nowhere = format!("http://{NOWHERE}");
    for name in ["ALL_PROXY", "AZURE_MSI_ENDPOINT", "AZURE_AUTHORITY_HOST", "AWS_ENDPOINT_URL_STS"] {
        team.env.insert(name.into(), nowhere.clone());
    }
    team.env.insert("AWS_EC2_METADATA_DISABLED".into(), "true".into());
    team.env.insert("GCE_METADATA_HOST".into(), NOWHERE.into());
    // An installed Azure CLI would phone home.
    script(&team, "az", "exit 1");
    team.env.insert("PATH".into(), format!("{}/bin:{}", team.root.display(), team.env["PATH"]));
    team
}

/// Puts a shell script on the team's PATH.
pub fn script(team: &Team, name: &str, body: &str) {
    let root = team.at(&team.root);
    root.write("script", format!("#!/bin/sh\n{body}\n"));
    std::fs::create_dir_all(team.root.join("bin")).unwrap();
    // A file that this process wrote can be busy, while another test's fork still has it open.
    root.run("install", &["-m", "755", "script", &format!("bin/{name}")]).exits(0);
}

/// A fresh clone that has pulled nothing, with these variables set. An empty value unsets one.
pub fn newcomer(team: &Team, variables: &[(&str, &str)]) -> Clone {
    let mut clone = team.checkout(&[]);
    for (name, value) in variables {
        clone.env.insert(name.to_string(), value.to_string());
    }
    clone.env.retain(|_, value| !value.is_empty());
    clone
}

/// Runs `db -v`, which must fail without showing a secret.
#[track_caller]
pub fn fails(clone: &Clone, command: &str) -> Ran {
    let ran = clone.try_db(&[command, "-v"]).exits(1);
    assert!(!ran.said().contains(SECRET), "a secret was shown:\n{}", ran.said());
    ran
}

/// The keys of the blobs that a clone's manifest names, the snapshot first.
pub fn blob_keys(clone: &Clone) -> Vec<String> {
    let manifest = clone.manifest();
    let key = |folder: &str, entry: &serde_json::Value| format!("{folder}/{}", entry["hash"].as_str().unwrap());
    let changesets = manifest["changesets"].as_array().unwrap().iter().map(|entry| key("changesets", entry));
    [key("snapshots", &manifest["base_snapshot"])].into_iter().chain(changesets).collect()
}

/// The start of a blob's hash, as messages give it.
pub fn short(key: &str) -> &str {
    &key.split_once('/').unwrap().1[..8]
}
