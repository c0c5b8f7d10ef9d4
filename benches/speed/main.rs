//! Times `db` beside the plain method, DoltLite and DVC, and beside sqldiff where that is installed.
//!
//! `cargo bench -- [SUITE…] [MEGABYTES]` prints Markdown tables. The default is every suite at 1000.

mod git_host;
mod lab;
mod plain;
mod private;
mod rivals;
mod suites;
mod workload;

type Suite = fn(u64);

const SUITES: [(&str, Suite); 9] = [
    ("daily", suites::daily),
    ("rivals", rivals::rivals),
    ("git_host", git_host::git_host),
    ("private", private::private),
    ("hard", suites::hard),
    ("merge", suites::merge),
    ("tenants", suites::tenants),
    ("latency", suites::latency),
    ("history", suites::history),
];

fn main() {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let words: Vec<&str> = args.iter().map(String::as_str).collect();
    match words[..] {
        // The benchmark runs itself for these, so that each is measured as a process of its own.
        ["measure", ref command @ ..] => lab::measure(command),
        ["plain-rebuild", out] => plain::rebuild(out.as_ref()),
        ["plain-diff", out] => plain::diff(out.as_ref()),
        // `cargo test --all-targets` runs benchmarks too, without this flag.
        _ if !words.contains(&"--bench") => {}
        _ => {
            let megabytes = words.iter().find_map(|word| word.parse().ok()).unwrap_or(1000);
            let all = SUITES.iter().all(|(name, _)| !words.contains(name));
            for (name, suite) in SUITES.iter().filter(|(name, _)| all || words.contains(name)) {
                println!("\n### {name}\n");
                if *name != "rivals" {
                    println!("| Command | Seconds | Peak MiB | MiB read from disk | Compared with |");
                    println!("| --- | ---: | ---: | ---: | --- |");
                }
                suite(megabytes);
            }
        }
    }
}
