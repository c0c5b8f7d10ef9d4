//! The `db` command.

#[global_allocator]
static ALLOCATOR: dbsync::Allocator = dbsync::Allocator;

fn main() -> std::process::ExitCode {
    dbsync::run(std::env::args_os())
}
