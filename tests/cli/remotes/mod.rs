//! Network remotes, against real servers on loopback. `scripts/test-servers.sh` installs them.

mod harness;

mod aws;
mod azure;
mod contract;
mod faults;
mod google;
mod web;
