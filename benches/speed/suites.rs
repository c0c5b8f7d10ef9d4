//! What is measured.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Stdio;
use std::time::Duration;

use rusqlite::Connection;

use crate::lab::{Lab, Place, Sample, is_installed, report, size_of_tree, summarise, this_program};
use crate::workload::Workload;

pub fn pushed(lab: &Lab, megabytes: u64) -> (Workload, Place, Sample) {
    let (mut workload, author) = (Workload::new(), lab.workspace("author"));
    workload.create(&author.database(), megabytes);
    let first = author.time_db(&["push"]);
    author.commit();
    (workload, author, first)
}

pub fn sql(place: &Place, script: &str) {
    Connection::open(place.database()).unwrap().execute_batch(script).unwrap();
}

pub fn repeat(rounds: usize, mut round: impl FnMut() -> Sample) -> Sample {
    summarise(&(0..rounds).map(|_| round()).collect::<Vec<_>>())
}

/// Reports a command after the other method, if that was run.
fn report_beside(name: &str, samples: &[Sample], other: &str, others_samples: &[Sample]) {
    let mut against = None;
    if !others_samples.is_empty() {
        report(other, summarise(others_samples), None);
        against = Some((other, summarise(others_samples)));
    }
    report(name, summarise(samples), against);
}

/// The commands of an ordinary day. Each takes turns with the method that it is held against, since a machine's
/// speed drifts. Past 2 GB the plain method is left out, for time and memory.
pub fn daily(megabytes: u64) {
    let (lab, program, others) = (Lab::new(), this_program(), megabytes <= 2000);
    let (mut workload, author, first) = pushed(&lab, megabytes);
    let reader = lab.clone_of(&author, "reader");
    reader.db(&["pull"]);
    let mut samples: [Vec<Sample>; 7] = Default::default();
    for _ in 0..5 {
        drop(workload.edit(&author.database()));
        samples[0].extend(others.then(|| author.time(&program, &["plain-diff", "../scratch"])));
        for (at, command) in [(1, "status"), (2, "diff"), (3, "push"), (4, "push"), (5, "status")] {
            samples[at].push(author.time_db(&[command]));
        }
        author.commit();
        reader.git(&["pull", "-q"]);
        samples[6].push(reader.time_db(&["pull"]));
    }
    let plain = others.then(|| ("plain diff", summarise(&samples[0])));
    plain.into_iter().for_each(|(name, sample)| report(name, sample, None));
    for (name, samples) in [
        "status",
        "diff",
        "push of a day's edit",
        "push with nothing changed",
        "status with nothing changed",
        "pull of one changeset",
    ]
    .iter()
    .zip(&samples[1..])
    {
        report(name, summarise(samples), plain);
    }
    if others && is_installed("sqldiff") {
        drop(workload.edit(&author.database()));
        report(
            "sqldiff of a day's edit",
            author.time("sqldiff", &[reader.database().to_str().unwrap(), ".stencila/db.sqlite3"]),
            None,
        );
        author.commit();
    }
    fs::remove_dir_all(&reader.0).unwrap();

    let rounds = if others { 3 } else { 1 };
    let (mut rebuilds, mut restores) = (Vec::new(), Vec::new());
    for _ in 0..rounds {
        if others {
            fs::remove_file(lab.path("scratch")).unwrap();
            rebuilds.push(author.time(&program, &["plain-rebuild", "../scratch"]));
        }
        restores.push(lab.clone_of(&author, "job").time_db(&["pull"]));
    }
    report_beside("restore in a fresh clone", &restores, "plain restore", &rebuilds);
    fs::remove_dir_all(lab.path("job")).unwrap();
    report("verify", author.time_db(&["verify"]), None);
    report("first push", first, None);
    let (mut compressions, mut snapshots) = (Vec::new(), Vec::new());
    for _ in 0..rounds {
        drop(workload.edit(&author.database()));
        if is_installed("zstd") {
            let compress = "zstd -qf -3 -T0 .stencila/db.sqlite3 -o ../scratch && sync ../scratch";
            compressions.push(author.time("sh", &["-c", compress]));
        }
        snapshots.push(author.time_db(&["snapshot"]));
    }
    report_beside("snapshot", &snapshots, "zstd -3 -T0", &compressions);
    author.db(&["upgrade"]);
    author.commit();
    let reader = lab.clone_of(&author, "reader");
    reader.db(&["pull"]);
    let (mut pushes, mut pulls) = (Vec::new(), Vec::new());
    for round in 0..3 {
        sql(&author, &format!("ALTER TABLE runs ADD COLUMN note{round}"));
        pushes.push(author.time_db(&["push"]));
        author.commit();
        reader.git(&["pull", "-q"]);
        pulls.push(reader.time_db(&["pull"]));
    }
    report("push of an added column, in format 2", summarise(&pushes), None);
    report("pull of it", summarise(&pulls), None);
    author.db(&["clean"]);
    let [database, cache] = [author.database(), author.0.join(".stencila/cache")].map(|path| size_of_tree(&path) >> 20);
    println!("\nThe database takes {database} MiB, and the cache {cache} MiB after `db clean`.");
}

/// The cases in which the fast path has least to go on.
pub fn hard(megabytes: u64) {
    let lab = Lab::new();
    let (mut workload, author, _) = pushed(&lab, megabytes);
    let with_open_application = || {
        let _application = workload.edit(&author.database());
        author.time_db(&["push"])
    };
    report("push with the application open and its commits in the WAL", repeat(5, with_open_application), None);
    for _ in 5..49 {
        drop(workload.edit(&author.database()));
        author.db(&["push"]);
    }
    author.commit();
    let job = lab.clone_of(&author, "job");
    report("restore with 49 changesets", job.time_db(&["pull"]), None);
    job.run("sh", &["-c", "echo 'max_changesets = 99' >> .stencila/db.toml"]);
    fs::remove_dir_all(&author.0).unwrap();
    let mut push_after_edit = |name: &str| {
        drop(workload.edit(&job.database()));
        report(name, job.time_db(&["push"]), None);
    };
    push_after_edit("first push after that restore");
    sql(&job, "VACUUM");
    push_after_edit("first push after VACUUM");
    push_after_edit("the push after that");
    sql(
        &job,
        "UPDATE runs SET tokens = 0; UPDATE steps SET summary = upper(summary); UPDATE events SET detail = upper(detail); UPDATE outputs SET body = CAST(upper(body) AS BLOB)",
    );
    report("diff of an edit of every row", job.time_db(&["diff"]), None);
    report("push of an edit of every row", job.time_db(&["push"]), None);
    assert!(job.db(&["log", "-n", "1"]).contains("snapshot"));

    let large = lab.workspace("large");
    let rows = format!(
        "WITH RECURSIVE s(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM s WHERE n < {megabytes}) SELECT n, randomblob(1000000) FROM s"
    );
    sql(
        &large,
        &format!(
            "PRAGMA journal_mode = WAL; CREATE TABLE files (id INTEGER PRIMARY KEY, data); INSERT INTO files {rows}"
        ),
    );
    large.db(&["push"]);
    let overwrite = || {
        sql(
            &large,
            &format!(
                "UPDATE files SET data = CAST(substr(data, 1, 999992) || randomblob(8) AS BLOB) WHERE id = {megabytes}"
            ),
        );
        large.time_db(&["push"])
    };
    report("push of 8 bytes overwritten in place, among values of 1 MB", repeat(3, overwrite), None);
}

/// Each side updates 5,000 rows and inserts 5,000, of which half have ids that collide.
pub fn merge(megabytes: u64) {
    let lab = Lab::new();
    let (mut workload, author, _) = pushed(&lab, megabytes);
    let me = lab.clone_of(&author, "me");
    me.db(&["init"]);
    me.db(&["pull"]);
    me.db(&["status"]);
    let mut diverge = |round: u64| {
        for (side, place) in [&author, &me].into_iter().enumerate() {
            let conn = Connection::open(place.database()).unwrap();
            let every = (megabytes / 4).max(4);
            conn.execute_batch(&format!(
                "BEGIN; UPDATE steps SET seconds = {round} WHERE rowid % {every} = {side} AND rowid <= {every} * 5000"
            ))
            .unwrap();
            workload.add_runs(&conn, 107);
            conn.execute_batch("COMMIT").unwrap();
        }
        author.commit();
    };
    diverge(1);
    me.git(&["pull", "-q"]);
    report("pull over 10,000 unpushed rows, of 10,000 others", me.time_db(&["pull"]), None);
    me.commit();
    author.git(&["pull", "-q", me.0.to_str().unwrap(), "main"]);
    author.db(&["pull"]);
    diverge(2);
    me.commit();
    report(
        "git pull through the driver, with 10,000 rows a side",
        me.time("git", &["pull", "-q", "--no-rebase"]),
        None,
    );
    report("the pull after it", me.time_db(&["pull"]), None);
    me.db(&["verify"]);
}

/// One database of 1 MB for each megabyte asked for, of which ten change.
pub fn tenants(count: u64) {
    let (lab, mut workload) = (Lab::new(), Workload::new());
    let place = lab.workspace("author");
    let tenant = |number: u64| place.0.join(format!("tenants/{number}.db"));
    fs::create_dir(place.0.join("tenants")).unwrap();
    (0..count).for_each(|number| workload.create(&tenant(number), 1));
    place.db(&["track", "tenants/*.db"]);
    report("first push", place.time_db(&["push"]), None);
    place.commit();
    let mut samples: [Vec<Sample>; 3] = Default::default();
    for _ in 0..5 {
        (0..count).step_by((count as usize / 10).max(1)).for_each(|number| drop(workload.edit(&tenant(number))));
        samples[0].push(place.time("sh", &["-c", "cat tenants/*.db tenants/*.db"]));
        samples[1].push(place.time_db(&["status"]));
        samples[2].push(place.time_db(&["push"]));
    }
    let reading = summarise(&samples[0]);
    report("reading every file twice with cat", reading, None);
    for (name, samples) in ["status", "push"].iter().zip(&samples[1..]) {
        report(name, summarise(samples), Some(("reading twice", reading)));
    }
    for command in ["status", "push", "pull"] {
        report(&format!("{command} with none changed"), repeat(5, || place.time_db(&[command])), None);
    }
}

/// A restore of 1 MB and 49 changesets from a web server that waits before each answer.
pub fn latency(_: u64) {
    let lab = Lab::new();
    let (mut workload, author, _) = pushed(&lab, 1);
    for _ in 0..49 {
        drop(workload.edit(&author.database()));
        author.db(&["push"]);
    }
    author.commit();
    for wait in [0, 50] {
        let (listener, store) = (TcpListener::bind("127.0.0.1:0").unwrap(), lab.path("store"));
        let url = format!("http://{}", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let store = store.clone();
                std::thread::spawn(move || {
                    let request: Vec<String> = BufReader::new(&stream)
                        .lines()
                        .map_while(Result::ok)
                        .take_while(|line| !line.is_empty())
                        .collect();
                    let body = request
                        .first()
                        .and_then(|line| fs::read(store.join(line.split(' ').nth(1)?.trim_start_matches('/'))).ok());
                    std::thread::sleep(Duration::from_millis(wait));
                    let (status, body) = body.map_or(("404 Not Found", Vec::new()), |body| ("200 OK", body));
                    let head =
                        format!("HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n", body.len());
                    let _ = (&stream).write_all(&[head.as_bytes(), &body].concat());
                });
            }
        });
        let restore = repeat(5, || lab.clone_of(&author, "job").time_db(&["pull", "--remote", &url]));
        report(&format!("restore of 49 changesets, with {wait} ms added to each request"), restore, None);
    }
}

/// A history of 10,000 commits that each add an entry to the manifest.
pub fn history(_: u64) {
    let lab = Lab::new();
    let (_, author, _) = pushed(&lab, 1);
    let mut manifest: serde_json::Value =
        serde_json::from_slice(&fs::read(author.0.join(".stencila/db.json")).unwrap()).unwrap();
    manifest.as_object_mut().unwrap().remove("chain");
    fs::create_dir(lab.path("store/changesets")).unwrap();
    let mut import = author.command("git", &["fast-import", "--quiet"]).stdin(Stdio::piped()).spawn().unwrap();
    let mut input = import.stdin.take().unwrap();
    for number in 1..=10_000 {
        // Nothing here reads these blobs, so they need only their names and sizes.
        let entry = serde_json::json!({ "hash": format!("{number:064x}"), "size": 1, "created_at": "2026-01-01T00:00:00Z", "changes": { "runs": "+1" } });
        fs::write(
            lab.path(if number % 50 == 0 { "store/snapshots" } else { "store/changesets" })
                .join(format!("{number:064x}")),
            "x",
        )
        .unwrap();
        match number % 50 {
            0 => (manifest["base_snapshot"], manifest["changesets"]) = (entry, serde_json::json!([])),
            _ => manifest["changesets"].as_array_mut().unwrap().push(entry),
        }
        let (text, from) = (format!("{manifest:#}"), if number == 1 { "from refs/heads/main^0\n" } else { "" });
        let commit = format!(
            "commit refs/heads/main\ncommitter B <b@example.com> {} +0000\ndata 4\nwork\n{from}",
            1_767_225_600 + number
        );
        write!(input, "{commit}M 644 inline .stencila/db.json\ndata {}\n{text}\n", text.len()).unwrap();
    }
    drop(input);
    assert!(import.wait().unwrap().success());
    author.git(&["reset", "-q", "--hard"]);
    for command in ["gc", "fsck", "log"] {
        report(&format!("{command} over 10,000 commits"), author.time_db(&[command]), None);
    }
}
