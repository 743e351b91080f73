//! The `dnsfit` command.

/// glibc's allocator fragments badly when aligned, short-lived tasks lie among cache entries: the
/// process grew to twice the cache's size.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    dnsfit::run_command_line()
}
