//! The git host behind real `git http-backend` and sshd, with the user's own credentials.

mod tracked;

use std::fs;

use super::harness::servers::{Server, make_certificate};
use super::harness::{SECRET, fails, offline_team};
use crate::support::{Clone, NOTES, Team, add};

/// `tester:hunter2`, as actions/checkout writes a token.
const HEADER: &str = "AUTHORIZATION: basic dGVzdGVyOmh1bnRlcjI=";

struct Forge {
    team: Team,
    /// Of the server, with a final slash.
    root: String,
    server: Server,
}

impl Forge {
    fn new() -> Self {
        let mut team = offline_team();
        let pem = team.root.join("server.pem");
        make_certificate(&pem);
        let server = Server::start(&["git", team.root.to_str().unwrap(), pem.to_str().unwrap()]);
        for (name, value) in
            [("GIT_SSL_CAINFO", pem.to_str().unwrap()), ("NO_PROXY", "127.0.0.1"), ("GIT_TERMINAL_PROMPT", "0")]
        {
            team.env.insert(name.into(), value.into());
        }
        Self { team, root: format!("https://127.0.0.1:{}/", server.port), server }
    }

    /// A clone whose origin is behind the server, with no credentials yet.
    fn checkout(&self) -> Clone {
        let clone = self.team.checkout(&[]);
        clone.git(&["remote", "set-url", "origin", &format!("{}origin.git", self.root)]);
        clone
    }

    fn author(&self, remote: &str) -> Clone {
        let author = self.checkout();
        author.write(".git/logins", self.root.replace("://", &format!("://tester:{SECRET}@")).trim_end_matches('/'));
        author.git(&["config", "credential.helper", "store --file .git/logins"]);
        author.db(&["init", "--remote", remote]);
        author.publish(NOTES);
        author
    }

    /// The requests since this was last asked.
    fn requests(&self) -> Vec<String> {
        let log = self.team.root.join("requests");
        let lines = fs::read_to_string(&log).unwrap_or_default().lines().map(str::to_owned).collect();
        fs::write(log, "").unwrap();
        lines
    }

    fn calls(&self, work: impl FnOnce()) -> usize {
        self.requests();
        work();
        self.requests().iter().filter(|line| line.contains("/info/refs") && line.ends_with(" known")).count()
    }
}

#[test]
fn a_push_calls_twice_and_a_pull_once_whatever_the_chain() {
    let forge = Forge::new();
    let author = forge.author("origin");
    let reader = forge.checkout();
    reader.git(&["config", "http.extraHeader", HEADER]);
    reader.db(&["pull"]);
    for row in 0..5 {
        assert_eq!(forge.calls(|| drop(author.commit(&add(&row.to_string())))), 2);
    }
    author.publish("");
    reader.git(&["pull", "-q"]);
    assert_eq!(forge.calls(|| drop(reader.db(&["pull"]))), 1);
    reader.assert_same(&author);

    for tenant in 0..12 {
        author.on(&format!("tenants/{tenant}.db")).sql(&format!("CREATE TABLE t{tenant} (v)"));
    }
    author.db(&["track", "tenants/*.db"]);
    author.publish("");
    reader.git(&["pull", "-q"]);
    assert_eq!(forge.calls(|| drop(reader.db(&["pull"]))), 1);
}

#[test]
fn a_ci_checkout_has_its_token_passed_on_once() {
    let forge = Forge::new();
    let author = forge.author("origin");
    let key = format!("http.{}.extraheader", forge.root);
    fails(&forge.checkout(), "pull").says("your own git credentials");

    let old = forge.checkout();
    old.git(&["config", &key, HEADER]);
    let (new, file) = (forge.checkout(), forge.team.root.join("token.config"));
    new.git(&["config", "--file", file.to_str().unwrap(), &key, HEADER]);
    new.git(&["config", &format!("includeIf.gitdir:{}/.git.path", new.root.display()), file.to_str().unwrap()]);
    let in_url = forge.checkout();
    in_url.git(&[
        "remote",
        "set-url",
        "origin",
        &format!("{}origin.git", forge.root.replace("://", &format!("://tester:{SECRET}@"))),
    ]);
    for job in [old, new, in_url] {
        job.db(&["pull"]);
        job.assert_same(&author);
    }
    let global = forge.checkout();
    global.git(&["config", "--global", &key, HEADER]);
    global.db(&["pull"]);
}

#[test]
fn an_address_in_a_tracked_file_gets_only_credentials_for_its_own_host() {
    let forge = Forge::new();
    let url = format!("git+{}origin.git", forge.root);
    forge.author(&url);
    let job = forge.team.checkout(&[]);
    job.git(&["config", "--global", "http.extraHeader", HEADER]);
    job.git(&["config", "credential.helper", &format!("!f() {{ echo username=tester; echo password={SECRET}; }}; f")]);
    forge.requests();
    fails(&job.with("GIT_ASKPASS", "echo"), "pull");
    let requests = forge.requests();
    assert!(!requests.is_empty() && requests.iter().all(|line| line.ends_with("anonymous")), "{requests:?}");
    job.with("DB_REMOTE", &url).db(&["pull"]);

    job.write(".stencila/db.toml", format!("remote = '{}'", url.replace("https", "http")));
    fails(&job, "fsck").says("only by https or ssh");
}

#[test]
fn a_lost_connection_loses_nothing() {
    let forge = Forge::new();
    let author = forge.author("origin");
    let job = forge.checkout();
    job.git(&["config", "http.extraHeader", HEADER]);
    author.sql(&add("b"));
    fs::write(forge.team.root.join("cut"), "").unwrap();
    fails(&author, "push").says("Check the network");
    fails(&job, "pull").says("cannot fetch from git+remote://origin");
    author.assert_git_clean();
    fs::remove_file(forge.team.root.join("cut")).unwrap();
    author.publish("");
    job.update();
    job.assert_same(&author);
}

#[test]
fn any_ssh_server_with_git_is_a_remote() {
    let team = offline_team();
    let dir = team.root.to_str().unwrap();
    let server = Server::start(&["sshd", dir]);
    let ssh = format!(
        "ssh -F /dev/null -i {dir}/id -o IdentitiesOnly=yes -o BatchMode=yes -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null"
    );
    team.at(&team.root).git(&["config", "--global", "core.sshCommand", &ssh]);
    team.at(&team.root).git(&["init", "-q", "--bare", "data.git"]);
    let author =
        team.start_with(NOTES, &format!("git+ssh://{}@127.0.0.1:{}{dir}/data.git", server.fact("user"), server.port));
    author.publish(&add("b"));
    team.job().assert_same(&author);

    author.git(&["config", "core.sshCommand", &ssh.replace("/id ", "/host ")]);
    fails(&author, "fsck").says("Permission denied").says("your own git credentials");
}
