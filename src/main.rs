//! The `db` command.

fn main() -> std::process::ExitCode {
    dbsync::run(std::env::args_os())
}
