//! The `dnsfit` command.

fn main() -> std::process::ExitCode {
    dnsfit::run_command_line()
}
