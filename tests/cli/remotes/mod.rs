//! Network remotes, against real servers on loopback. `scripts/test-servers.sh` installs them.

mod git_host;
mod git_logins;
mod harness;
mod lookups;
mod permissions;
mod quirks;
#[cfg(target_os = "linux")]
mod share;
mod throttling;

mod aws;
mod azure;
mod contract;
mod faults;
mod google;
mod web;
