//! The same program as `db`, under the name that git runs for `git db`.

#[global_allocator]
static ALLOCATOR: dbsync::Allocator = dbsync::Allocator;

fn main() -> std::process::ExitCode {
    dbsync::run(std::env::args_os())
}
