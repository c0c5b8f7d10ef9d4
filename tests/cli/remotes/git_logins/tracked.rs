//! Which credentials an address in db.toml is sent.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use super::{Forge, HEADER};
use crate::remotes::harness::servers::Server;
use crate::remotes::harness::{SECRET, fails, offline_team, script};
use crate::support::{Clone, NOTES};

const ANY_HOST: &str = "!f() { echo username=tester; echo password=hunter2; }; f";

/// A forge whose address db.toml names.
fn forge() -> Forge {
    let forge = Forge::new();
    forge.author(&format!("git+{}origin.git", forge.root));
    forge
}

/// A fresh clone whose user has a home of their own, with these lines of settings and files in it.
/// `HOST` stands for the forge's host and port.
fn job(forge: &Forge, settings: &str, files: &[(&str, &str)]) -> Clone {
    let host = &forge.root["https://".len()..forge.root.len() - 1];
    let mut job = forge.team.checkout(&[]);
    let home = job.root.join(".git/home");
    job.env.remove("GIT_CONFIG_GLOBAL");
    job.env.insert("HOME".into(), home.to_str().unwrap().into());
    fs::create_dir(&home).unwrap();
    for (name, text) in files {
        fs::write(home.join(name), text.replace("HOST", host)).unwrap();
    }
    for (key, value) in settings.lines().map(|line| line.split_once(" = ").unwrap()) {
        job.git(&["config", "--global", "--add", &key.replace("HOST", host), &value.replace("HOST", host)]);
    }
    forge.requests();
    job
}

/// Git 2.31 does not know GIT_CONFIG_GLOBAL, and so always reads the settings in the home directory.
fn use_git_2_31(forge: &Forge) {
    script(&forge.team, "git", r#"unset GIT_CONFIG_GLOBAL; PATH="${PATH#*:}" exec git "$@""#);
}

#[track_caller]
fn assert_anonymous(forge: &Forge, case: &str) {
    let requests = forge.requests();
    assert!(!requests.is_empty() && requests.iter().all(|line| line.ends_with("anonymous")), "{case}: {requests:?}");
}

#[test]
fn no_credential_for_any_host_or_for_another_is_sent() {
    let forge = forge();
    let files = [
        (".netrc", "machine other.example login tester password hunter2\ndefault login tester password hunter2\n"),
        ("cookies", "Set-Cookie: session=hunter2\n"),
        ("included", "[http]\nextraHeader = Private-Token: hunter2\n"),
    ];
    for is_old in [false, true] {
        if is_old {
            use_git_2_31(&forge);
        }
        for settings in [
            "url.https://tester:hunter2@127.0.insteadOf = https://127.0".to_owned(),
            "url.https://tester:hunter2@.pushInsteadOf = https://".to_owned(),
            format!("credential.helper = {ANY_HOST}\ncredential.https://.helper = {ANY_HOST}"),
            format!("http.{}.extraHeader = {HEADER}", forge.root.replace("127.", "*.")),
            format!("credential.{}.helper = {ANY_HOST}", forge.root.replace("127.", "*.")),
            "http.cookieFile = ~/cookies\ninclude.path = included\ncore.askPass = echo".to_owned(),
        ] {
            let job = job(&forge, &settings, &files).with("SSH_ASKPASS", "echo");
            fails(&job, "pull").says("kept for its own host");
            fails(&job, "fsck");
            assert_anonymous(&forge, &settings);
        }
    }
}

#[test]
fn a_public_repository_is_read_without_the_users_certificate() {
    let forge = forge();
    fs::write(forge.team.root.join("public"), "").unwrap();
    // Curl fails if it is told to present a certificate that is not there.
    let job = job(&forge, "http.sslCert = /absent\nhttp.sslCAInfo = ~/ca.pem", &[]);
    let mut job = job.with("GIT_SSL_CERT", "/absent");
    fs::copy(job.env.remove("GIT_SSL_CAINFO").unwrap(), job.root.join(".git/home/ca.pem")).unwrap();
    fails(&job.with("DB_REMOTE", &format!("git+{}origin.git", forge.root)), "pull");
    job.db(&["pull"]);
    assert_anonymous(&forge, "a certificate");
}

#[test]
fn credentials_that_are_kept_for_the_host_work_unasked() {
    let forge = forge();
    let stored = (".git-credentials", "https://tester:hunter2@HOST\n");
    for is_old in [false, true] {
        if is_old {
            use_git_2_31(&forge);
        }
        for (settings, files) in [
            ("credential.helper = store", &[stored][..]),
            ("credential.helper = store", &[stored, (".netrc", "machine 127.0.0.1 login tester password stale")]),
            ("", &[(".netrc", "machine 127.0.0.1 login tester password hunter2 default login a password b")]),
            ("credential.https://HOST.helper = !f() { echo username=tester; echo password=$GIT_TOKEN; }; f", &[]),
            ("url.https://tester:hunter2@HOST.insteadOf = https://HOST", &[]),
            (&format!("http.https://HOST/.extraHeader = {HEADER}"), &[]),
        ] {
            job(&forge, settings, files).with("GIT_TOKEN", SECRET).db(&["pull"]);
        }
    }
    fs::write(forge.team.root.join("public"), "").unwrap();
    job(&forge, "http.cookieFile = ~/jar", &[("jar", "127.0.0.1\tFALSE\t/\tTRUE\t0\tid\tme\n")]).db(&["pull"]);
    assert!(forge.requests().iter().all(|line| line.ends_with("stranger")));
}

#[test]
fn a_redirect_takes_no_credential_to_another_host() {
    let forge = forge();
    let other = forge.team.root.join("other");
    forge.team.at(&forge.team.root).git(&["clone", "-q", "--mirror", "origin.git", "other/origin.git"]);
    fs::write(other.join("public"), "").unwrap();
    let server = Server::start(&["git", other.to_str().unwrap(), forge.team.root.join("server.pem").to_str().unwrap()]);
    let moved = |target: &str| {
        fs::write(forge.team.root.join("redirect"), target).unwrap();
        let job = job(&forge, &format!("http.https://HOST/.extraHeader = {HEADER}"), &[]);
        job.write(".stencila/db.toml", format!("remote = 'git+{}moved/origin.git'", forge.root));
        job
    };
    moved("/").db(&["pull"]);
    moved(&format!("https://127.0.0.1:{}/", server.port)).db(&["pull"]);
    let requests = fs::read_to_string(other.join("requests")).unwrap();
    assert!(requests.lines().all(|line| line.ends_with("anonymous")), "{requests}");
    for target in ["/moved/", &format!("http://127.0.0.1:{}/", server.port)] {
        fails(&moved(target), "pull").says("has moved");
    }
}

/// Tunnels to `port` on loopback for those who log in as `proxy`, with the password `a@b`.
fn start_proxy(port: u16) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let own_port = listener.local_addr().unwrap().port();
    let serve = move |mut client: TcpStream| -> std::io::Result<()> {
        let head: Vec<String> =
            BufReader::new(&client).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
        if !head.iter().any(|line| line == "Proxy-Authorization: Basic cHJveHk6YUBi") {
            return client.write_all(
                b"HTTP/1.1 407 No\r\nProxy-Authenticate: Basic realm=\"x\"\r\nContent-Length: 0\r\nConnection: close\r\n\r\n",
            );
        }
        let server = TcpStream::connect(("127.0.0.1", port))?;
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
        std::thread::scope(|scope| {
            for (mut from, mut to) in [(&client, &server), (&server, &client)] {
                scope.spawn(move || (std::io::copy(&mut from, &mut to), to.shutdown(Shutdown::Write)));
            }
        });
        Ok(())
    };
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            std::thread::spawn(move || serve(client));
        }
    });
    own_port
}

#[test]
fn a_proxy_gets_its_password_from_a_helper_that_the_host_may_not_ask() {
    let forge = forge();
    let proxy = format!("http://proxy@127.0.0.1:{}", start_proxy(forge.server.port));
    let helper = "credential.helper = !f() { echo username=proxy; echo password=a@b; }; f";
    let by_setting = job(&forge, &format!("{helper}\nhttp.proxy = {proxy}"), &[]);
    let by_variable = job(&forge, helper, &[]).with("https_proxy", &proxy);
    let in_address = job(&forge, "", &[]).with("https_proxy", &proxy.replace('@', ":a%40b@"));
    for mut job in [by_setting, by_variable, in_address] {
        job.env.remove("NO_PROXY");
        fails(&job, "pull").says("could not read Username");
        assert_anonymous(&forge, "a proxy");
    }
}

#[test]
fn ssh_forwards_no_agent_and_types_no_password() {
    let team = offline_team();
    script(&team, "ssh", r#"echo "$@" > "$HOME/arguments"; exit 255"#);
    team.start(NOTES);
    let job = team.checkout(&[]).with("SSH_ASKPASS", "echo");
    let (remote, arguments) = ("git+ssh://127.0.0.1:1/data.git", || team.at(&team.root).read("arguments"));
    job.write(".stencila/db.toml", format!("remote = '{remote}'"));
    job.git(&["config", "core.sshCommand", "ssh -A"]);
    fails(&job, "pull");
    assert!(arguments().starts_with("-A -a -k -x -o PreferredAuthentications=publickey"), "{}", arguments());
    fails(&job.with("DB_REMOTE", remote), "pull");
    assert!(!arguments().contains("-a "), "{}", arguments());
}
