//! Starts the real servers. Each stops when its standard input closes, so none outlives the tests.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use serde_json::Value as Json;

pub static S3: LazyLock<Server> = LazyLock::new(|| Server::start(&["s3"]));
pub static WEBDAV: LazyLock<Server> = LazyLock::new(|| Server::start(&["webdav"]));
pub static AZURE: LazyLock<Server> = LazyLock::new(|| {
    let main = installed("node", "package-lock.json").join("node_modules/azurite/dist/src/blob/main.js");
    Server::start(&["azure", main.to_str().unwrap()])
});

fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn installed(half: &str, pins: &str) -> PathBuf {
    let dir = in_project("target/test-servers").join(half);
    let current =
        std::fs::read(dir.join("installed")).ok() == std::fs::read(in_project("tests/servers").join(pins)).ok();
    assert!(current, "the test servers are missing or out of date: run scripts/test-servers.sh");
    dir
}

fn serve_py(args: &[&str]) -> Command {
    let mut command = Command::new(installed("python", "requirements.txt").join("bin/python"));
    command.arg(in_project("tests/servers/serve.py")).args(args);
    command.env_clear().env("PATH", std::env::var("PATH").unwrap()).env("AWS_EC2_METADATA_DISABLED", "true");
    command
}

/// Writes a new key, and a self-signed certificate for 127.0.0.1, to one PEM file.
pub fn make_certificate(path: &Path) {
    assert!(serve_py(&["certificate", path.to_str().unwrap()]).status().unwrap().success());
}

pub struct Server {
    pub port: u16,
    announced: Json,
    child: Child,
}

impl Server {
    pub fn start(args: &[&str]) -> Self {
        let mut child = serve_py(args).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let announced: Json = serde_json::from_str(&line).unwrap_or_else(|_| {
            panic!("{} did not start: delete target/test-servers, run scripts/test-servers.sh", args[0])
        });
        Self { port: announced["port"].as_u64().unwrap() as u16, announced, child }
    }

    /// Python's `http.server`, which has no ranges, no ETag and no WebDAV.
    pub fn files(dir: &Path) -> Self {
        Self::start(&["static", dir.to_str().unwrap()])
    }

    /// Something else that the server said as it started.
    pub fn fact(&self, name: &str) -> &str {
        self.announced[name].as_str().unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // This closes standard input first.
        _ = self.child.wait();
    }
}
