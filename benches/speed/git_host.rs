//! The git host as the remote, beside a directory.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use crate::lab::{Lab, report, summarise};
use crate::workload::Workload;

/// Passes bytes on `delay` after they were read. It holds up to 32 MiB, so the delay costs no throughput.
fn relay(mut from: impl Read + Send + 'static, to: &mut impl Write, delay: Duration) {
    let (sender, receiver) = mpsc::sync_channel(512);
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            if sender.send((Instant::now() + delay, buffer[..length].to_vec())).is_err() {
                break;
            }
        }
    });
    for (due, bytes) in receiver {
        thread::sleep(due.saturating_duration_since(Instant::now()));
        if to.write_all(&bytes).is_err() {
            break;
        }
    }
}

fn serve(client: TcpStream, root: PathBuf, round_trip: Duration) {
    let mut daemon = Command::new("git");
    daemon.args(["daemon", "--inetd", "--export-all", "--enable=receive-pack", "--log-destination=none"]);
    daemon.arg(format!("--base-path={}", root.display())).env("GIT_CONFIG_GLOBAL", "/dev/null");
    let mut daemon = daemon.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut input, output, incoming) =
        (daemon.stdin.take().unwrap(), daemon.stdout.take().unwrap(), client.try_clone().unwrap());
    client.set_nodelay(true).unwrap();
    // Connecting takes a round trip of its own.
    thread::sleep(round_trip);
    thread::spawn(move || relay(incoming, &mut input, round_trip / 2));
    relay(output, &mut &client, round_trip / 2);
    let _ = client.shutdown(Shutdown::Both);
    daemon.wait().unwrap();
}

/// A stock `git daemon` on loopback, for the repository `host.git` in the lab. Returns its address.
fn start_host(lab: &Lab, round_trip: Duration) -> String {
    let (listener, root) = (TcpListener::bind("127.0.0.1:0").unwrap(), lab.path(""));
    let url = format!("git://{}/host.git", listener.local_addr().unwrap());
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let root = root.clone();
            thread::spawn(move || serve(client, root, round_trip));
        }
    });
    url
}

pub fn git_host(megabytes: u64) {
    let (seeds, mut workload) = (Lab::new(), Workload::new());
    workload.create(&seeds.path("seed.db"), megabytes);
    for (name, delay) in [("a directory", None), ("a git host", Some(0)), ("a git host 50 ms away", Some(50))] {
        let lab = Lab::new();
        let (author, url) = (lab.repository("author"), start_host(&lab, Duration::from_millis(delay.unwrap_or(0))));
        author.git(&["init", "-q", "--bare", "../host.git"]);
        author.git(&["remote", "add", "host", &url]);
        author.db(&["init", "--remote", if delay.is_some() { "host" } else { "../store" }]);
        author.db(&["upgrade"]);
        std::fs::copy(seeds.path("seed.db"), author.database()).unwrap();
        report(&format!("first push, to {name}"), author.time_db(&["push"]), None);
        author.commit();
        let reader = lab.clone_of(&author, "reader");
        reader.git(&["remote", "add", "host", &url]);
        report("restore", reader.time_db(&["pull"]), None);
        let (mut pushes, mut pulls) = (Vec::new(), Vec::new());
        for _ in 0..5 {
            drop(workload.edit(&author.database()));
            pushes.push(author.time_db(&["push"]));
            author.commit();
            reader.git(&["pull", "-q"]);
            pulls.push(reader.time_db(&["pull"]));
        }
        report("push of a day's edit", summarise(&pushes), None);
        report("pull of it", summarise(&pulls), None);
    }
}
